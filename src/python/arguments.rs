//! The core's types, read from the tuples and dictionaries that the Python package builds.

use std::time::{Duration, Instant};

use ndarray::Array;
use numpy::{Element, PyReadonlyArray, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::automaton::Automaton;
use crate::abstraction::{Abstraction, Scatter};
use crate::backup::Given;
use crate::backup::finite::Finite;
use crate::controller::guess::Guess;
use crate::controller::world::{Adversary, Draw, World};
use crate::controller::{Filter, Refinement, Table as Lookup, Task};
use crate::dynamics::{Binary, Dynamics, Interval, Node, Unary};
use crate::formula::MAX_NAMES;
use crate::grid::Grid;
use crate::iteration::{Limits, Settings};
use crate::noise::{Law, Noise, Table};
use crate::policy::{Policy, Steering};
use crate::region::{Bounds, Regions, Shape};
use crate::side::Side;
use crate::slopes::{After, Earlier, Mode, Request, Source};
use crate::solver::{Cells, FlatCells, Model, Operator};
use crate::support::matrix::Matrix;
use crate::tube::Tracker;

/// A copy of a NumPy array, in row-major order.
pub struct Flat<T>(pub Vec<T>);

impl<'py, T: Element + Copy> FromPyObject<'_, 'py> for Flat<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArrayDyn<T> = object.extract()?;
        let view = array.as_array();
        Ok(Self(view.as_slice().map_or_else(|| view.iter().copied().collect(), <[T]>::to_vec)))
    }
}

/// A copy of a NumPy array with its shape, stored by rows.
pub fn array<D: ndarray::Dimension>(object: &Bound<PyAny>) -> PyResult<Array<f64, D>> {
    let array: PyReadonlyArray<f64, D> = object.extract()?;
    let view = array.as_array();
    Ok(Array::from_shape_vec(view.raw_dim(), view.iter().copied().collect()).expect("the same shape"))
}

pub fn matrix(object: &Bound<PyAny>, key: &str) -> PyResult<Matrix> {
    array(&object.get_item(key)?)
}

pub fn item<'py, T: FromPyObjectOwned<'py>>(object: &Bound<'py, PyAny>, key: &str) -> PyResult<T> {
    object.get_item(key)?.extract().map_err(Into::into)
}

/// Implements extraction from a body that reads `$object`.
macro_rules! extract {
    ($type:ty, |$object:ident| $body:expr) => {
        impl<'py> FromPyObject<'_, 'py> for $type {
            type Error = PyErr;

            fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
                let $object: &Bound<'py, PyAny> = &object;
                Ok($body)
            }
        }
    };
}

/// Implements extraction of a struct from a dictionary with the same keys. Matrices follow `;`.
macro_rules! from_dict {
    ($type:ident: $($field:ident),* $(; $($matrix:ident),*)?) => {
        extract!($type, |object| $type {
            $($field: item(object, stringify!($field))?,)*
            $($($matrix: matrix(object, stringify!($matrix))?,)*)?
        });
    };
}

from_dict!(Bounds: lower, upper);
from_dict!(Noise: laws; directions);
from_dict!(Abstraction: grid, snap; a, shifts);
from_dict!(Settings: delta, impatience, horizon, limits, policy, blanks);
from_dict!(Lookup: grid, locations, policy, refinement; actions);
from_dict!(Guess: dynamics, stds, grid, locations, horizon, work; output, actions);
from_dict!(FlatCells: cells, dynamics, noise; rows);
from_dict!(Cells: density, whole, grid, closed, side, moves, fineness, steering; output);
from_dict!(Request:
    cells, splits, pushes, push_splits, modes, is_sparse, reach, neglect, marks, earlier, inputs, spacing, wanted, watched;
    probes, starts
);
from_dict!(Mode: weight, dynamics, relay, sources, noise, grains, density, after; frame, inverse);
from_dict!(Filter: drift, bias; a, b, c, gain);
from_dict!(Draw: mean, noise; rows);
from_dict!(Adversary: is_given, scales, values; pushes);
from_dict!(Refinement:
    model, state_offset, input_offset; abstract_gain, whitening, metric, projection, p, q, r, k, f
);

extract!(Interval, |object| object.extract().map(|[low, high]: [f64; 2]| Interval::new(low, high))?);

extract!(Grid, |object| Grid::new(
    object.extract::<Vec<Flat<f64>>>()?.into_iter().map(|axis| axis.0).collect()
)?);

extract!(Earlier, |object| Earlier {
    grid: item(object, "grid")?,
    locations: item(object, "locations")?,
    planes: item::<Flat<_>>(object, "planes")?.0,
});

extract!(Source, |object| match array(object) {
    Ok(rows) => Source::Rows(rows),
    Err(_) => Source::Law(object.extract()?),
});
extract!(After, |object| match object.extract::<Option<Interval>>() {
    Ok(limits) => limits.map_or(After::Nothing, After::Clip),
    Err(_) => After::Wrap,
});
extract!(World, |object| World {
    dynamics: item(object, "dynamics")?,
    draws: item(object, "draws")?,
    noise: item(object, "noise")?,
    sensor: match object.get_item("sensor")? {
        none if none.is_none() => None,
        sensor => Some((matrix(&sensor, "matrix")?, item(&sensor, "noise")?)),
    },
});
extract!(Steering, |object| match object {
    _ if object.is_none() => Steering::Free,
    _ if object.contains("policy")? => {
        Steering::Given {
            policy: item(object, "policy")?,
            locations: item(object, "locations")?,
            cells: item(object, "cells")?,
        }
    }
    _ => Steering::Priced {
        cells: item::<Flat<_>>(object, "cells")?.0,
        actions: item::<Flat<_>>(object, "actions")?.0,
        caps: item::<Flat<_>>(object, "caps")?.0,
        both: item::<Flat<_>>(object, "both")?.0,
    },
});
extract!(Side, |object| if object.eq("lower")? { Side::Lower } else { Side::Upper });

/// The time at which the dictionary's `seconds` are over.
pub fn deadline(object: &Bound<PyAny>) -> PyResult<Option<Instant>> {
    let seconds: Option<f64> = item(object, "seconds")?;
    Ok(seconds.map(|seconds| Instant::now() + Duration::from_secs_f64(seconds.clamp(0.0, 1e9))))
}

extract!(Limits, |object| Limits {
    tolerance: item(object, "tolerance")?,
    stall: item(object, "stall")?,
    work: item(object, "work")?,
    free_work: item(object, "free_work")?,
    deadline: deadline(object)?,
});

extract!(Tracker, |object| Tracker {
    path: matrix(object, "path")?,
    inputs: matrix(object, "feedforward")?,
    gains: array(&object.get_item("gains")?)?,
});

extract!(Shape, |object| match item::<String>(object, "kind")?.as_str() {
    "Box" => Shape::Box(object.extract()?),
    "Ball" => Shape::Ball { centre: item(object, "center")?, radius: item(object, "radius")? },
    _ => Shape::Polytope { normals: matrix(object, "A")?, offsets: item(object, "b")? },
});

extract!(Regions, |object| {
    let by_name = object.extract::<Vec<Vec<Shape>>>()?.into_iter().zip(0..MAX_NAMES);
    Regions(
        by_name.flat_map(|(shapes, bit)| shapes.into_iter().map(move |shape| (1 << bit, shape))).collect(),
    )
});

extract!(Law, |object| match object.extract() {
    Ok(std) => Law::Normal(std),
    Err(_) => {
        let (Flat(knots), Flat(cdf), blur, band): (_, _, _, Option<Flat<_>>) = object.extract()?;
        Law::Table(Table { knots, cdf, blur, band: band.map_or(vec![], |band| band.0) })
    }
});

extract!(Scatter, |object| match item::<String>(object, "kind")?.as_str() {
    "independent" => Scatter::Independent(item(object, "std")?),
    "lines" => Scatter::Lines(item(object, "groups")?),
    _ => Scatter::Correlated { inner: item(object, "inner")?, factor: matrix(object, "factor")? },
});

extract!(Finite, |object| Finite {
    states: item(object, "states")?,
    starts: item::<Flat<_>>(object, "starts")?.0,
    targets: item::<Flat<_>>(object, "targets")?.0,
    masses: item::<Flat<_>>(object, "masses")?.0,
});

extract!(Given, |object| Given {
    times: item(object, "times")?,
    locations: item(object, "locations")?,
    actions: item::<Flat<_>>(object, "actions")?.0,
    weights: item::<Flat<_>>(object, "weights")?.0,
});

extract!(Policy, |object| match object.extract() {
    Ok(Flat(actions)) => Policy::Narrow(actions),
    Err(_) => Policy::Wide(object.extract::<Flat<_>>()?.0),
});

extract!(Node, |object| {
    let operand = |at: usize| object.get_item(at)?.extract::<usize>();
    let number = |at: usize| object.get_item(at)?.extract::<f64>();
    let unary = |function| operand(1).map(|a| Node::Unary(function, a));
    let binary = |function| Ok::<_, PyErr>(Node::Binary(function, operand(1)?, operand(2)?));
    match object.get_item(0)?.extract::<String>()?.as_str() {
        "constant" => Node::Constant(number(1)?),
        "variable" => Node::Variable(operand(1)?),
        "where" => Node::Where(operand(1)?, operand(2)?, operand(3)?),
        "power" => unary(Unary::Power(number(2)?))?,
        "sin" => unary(Unary::Sin)?,
        "cos" => unary(Unary::Cos)?,
        "tan" => unary(Unary::Tan)?,
        "arctan" => unary(Unary::Arctan)?,
        "exp" => unary(Unary::Exp)?,
        "log" => unary(Unary::Log)?,
        "sqrt" => unary(Unary::Sqrt)?,
        "tanh" => unary(Unary::Tanh)?,
        "abs" => unary(Unary::Abs)?,
        "arcsin" => unary(Unary::Arcsin)?,
        "floor" => unary(Unary::Floor)?,
        "erfc" => unary(Unary::Erfc)?,
        "lgamma" => unary(Unary::Lgamma)?,
        "add" => binary(Binary::Add)?,
        "subtract" => binary(Binary::Subtract)?,
        "multiply" => binary(Binary::Multiply)?,
        "divide" => binary(Binary::Divide)?,
        "minimum" => binary(Binary::Minimum)?,
        "maximum" => binary(Binary::Maximum)?,
        "less" => binary(Binary::Less)?,
        "less_equal" => binary(Binary::LessEqual)?,
        other => return Err(PyValueError::new_err(format!("unknown operation {other:?} in the dynamics"))),
    }
});

extract!(Dynamics, |object| {
    Dynamics::new(item(object, "nodes")?, item(object, "outputs")?, item(object, "inputs")?)?
});

/// A specification.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Spec {
    pub automaton: Py<Automaton>,
    pub regions: Regions,
}

impl Spec {
    /// The task of a system with these parts.
    pub fn task(self, parts: &Bound<PyAny>) -> PyResult<Task> {
        Ok(Task {
            automaton: self.automaton.get().0.clone(),
            regions: self.regions,
            output: matrix(parts, "output")?,
            states: item(parts, "states")?,
            horizon: item(parts, "horizon")?,
            seams: item(parts, "seams")?,
        })
    }
}

extract!(Model, |object| match item::<String>(object, "kind")?.as_str() {
    "finite" => Model::Finite { model: object.extract()?, outputs: matrix(object, "outputs")? },
    _ => Model::Grid {
        model: object.extract()?,
        scatter: item(object, "scatter")?,
        output: matrix(object, "output")?
    },
});

extract!(Operator, |object| Operator {
    model: item(object, "model")?,
    side: item(object, "side")?,
    epsilon: item(object, "epsilon")?,
    given: item(object, "given")?,
    blocked: item::<Option<Flat<_>>>(object, "blocked")?.map(|blocked| blocked.0),
});
