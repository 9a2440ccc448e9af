//! Runs long work off the calling thread, which stays free to answer Ctrl-C and show progress.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::support::error::Result;
use crate::support::monitor::Monitor;

const POLL: Duration = Duration::from_millis(50);
/// Enough for the deepest formula that the parser lets through.
const STACK: usize = 16 << 20;

#[derive(FromPyObject)]
pub struct Runtime {
    threads: usize,
    memory: u64,
    /// Called now and then with the number of steps done.
    report: Py<PyAny>,
}

impl Runtime {
    /// Each call has threads of its own, so none is missing in a forked process.
    pub fn run<T: Send>(&self, py: Python, work: impl FnOnce(&Monitor) -> Result<T> + Send) -> PyResult<T> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK).build();
        let pool = pool.map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
        let monitor = &Monitor::new(self.memory);
        let poll = |py: Python| {
            py.check_signals().and_then(|()| self.report.call1(py, (monitor.steps(),)).map(drop))
        };
        py.detach(|| {
            let (sender, receiver) = channel();
            pool.in_place_scope(|scope| {
                scope.spawn(move |_| _ = sender.send(catch_unwind(AssertUnwindSafe(|| work(monitor)))));
                loop {
                    match receiver.recv_timeout(POLL) {
                        Ok(Ok(result)) => return Ok(result?),
                        Err(RecvTimeoutError::Timeout) => {
                            Python::attach(poll).inspect_err(|_| monitor.cancel())?
                        }
                        _ => {
                            return Err(PyRuntimeError::new_err(
                                "a bug in surefoot stopped this computation",
                            ));
                        }
                    }
                }
            })
        })
    }
}
