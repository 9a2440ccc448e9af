//! Automata, and the plain lists that they are saved as.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use super::arguments::array;
use super::runtime::Runtime;
use crate::automaton::{self, Node};
use crate::formula::Letter;
use crate::region::Regions;
use crate::support::matrix::rows;

/// A decision diagram's node: `[location]`, or `[name, absent, present]`.
type Stored = Vec<u32>;

#[pyclass(frozen, module = "surefoot._core")]
pub struct Automaton(pub automaton::Automaton);

#[pymethods]
impl Automaton {
    #[new]
    fn new(
        names: Vec<String>,
        nodes: Vec<Stored>,
        roots: Vec<u32>,
        accepting: Option<usize>,
    ) -> PyResult<Self> {
        let node = |stored: Stored| match stored[..] {
            [name, absent, present] => Node::Test { name, absent, present },
            [location] => Node::Leaf(location),
            _ => Node::Leaf(u32::MAX),
        };
        Ok(Self(automaton::Automaton::from_parts(
            names,
            nodes.into_iter().map(node).collect(),
            roots,
            accepting,
        )?))
    }

    #[staticmethod]
    fn from_formula(
        py: Python,
        runtime: Runtime,
        text: &str,
        declared: Option<Vec<String>>,
    ) -> PyResult<Self> {
        runtime.run(py, |_| automaton::Automaton::from_formula(text, declared.as_deref())).map(Self)
    }

    #[staticmethod]
    fn from_hoa(py: Python, runtime: Runtime, text: &str) -> PyResult<Self> {
        runtime.run(py, |_| automaton::Automaton::from_hoa(text)).map(Self)
    }

    /// The arguments of the constructor.
    fn parts(&self) -> (Vec<String>, Vec<Stored>, Vec<u32>, Option<usize>) {
        let stored = |node: &Node| match *node {
            Node::Test { name, absent, present } => vec![name, absent, present],
            Node::Leaf(location) => vec![location],
        };
        (
            self.0.names.clone(),
            self.0.nodes.iter().map(stored).collect(),
            self.0.roots.clone(),
            self.0.accepting,
        )
    }

    #[getter]
    fn names(&self) -> Vec<String> {
        self.0.names.clone()
    }

    #[getter]
    fn locations(&self) -> usize {
        self.0.locations()
    }

    #[getter]
    fn accepting(&self) -> Option<usize> {
        self.0.accepting
    }

    #[getter]
    fn rejecting(&self) -> Option<usize> {
        self.0.rejecting
    }

    fn step(&self, location: usize, letter: Letter) -> usize {
        self.0.step(location, letter)
    }

    /// The location that each output leads to from each location, over `(locations, outputs)`.
    fn successors<'py>(
        &self,
        py: Python<'py>,
        regions: Regions,
        outputs: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyArray1<usize>>> {
        let letters: Vec<_> = rows(&array(outputs)?).map(|y| regions.letter(y)).collect();
        let from = |q: usize| letters.iter().map(move |&letter| self.0.step(q, letter));
        Ok(Vec::from_iter((0..self.0.locations()).flat_map(from)).into_pyarray(py))
    }

    fn edges(&self, names: Vec<String>) -> PyResult<Vec<(usize, usize, String)>> {
        Ok(self.0.edges(&names)?)
    }

    fn to_hoa(&self) -> PyResult<String> {
        Ok(self.0.to_hoa()?)
    }
}
