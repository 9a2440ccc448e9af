//! The extension module `surefoot._core`. It only converts: arguments arrive already checked.

mod arguments;
mod automaton;
mod control;
mod runtime;
mod solve;
mod tubes;

use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;

use crate::support::error::Error;

pyo3::create_exception!(surefoot._core, TooLargeError, PyValueError, "The work does not fit in memory.");

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(text) => PyValueError::new_err(text),
            Error::TooLarge(text) => TooLargeError::new_err(text),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        }
    }
}

#[pymodule(name = "_core")]
mod core {
    #[pymodule_export]
    use super::TooLargeError;
    #[pymodule_export]
    use super::automaton::Automaton;
    #[pymodule_export]
    use super::control::{Strategy, advance};
    #[pymodule_export]
    use super::solve::{Chain, guess, solve_cells, solve_model, solve_slopes, spin};
    #[pymodule_export]
    use super::tubes::Plant;

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
