//! What can go wrong. How a computation ended (converged or out of budget) is a status, not an error.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// The input is malformed or past a stated limit. The text names the cause and the remedy.
    #[error("{0}")]
    Invalid(String),
    /// The work does not fit in memory. A caller may try something smaller.
    #[error("{0}")]
    TooLarge(String),
    /// The caller asked to stop.
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns early with [`Error::Invalid`] and a formatted message.
macro_rules! refuse {
    ($($text:tt)*) => {
        return Err($crate::support::error::Error::Invalid(format!($($text)*)))
    };
}
pub(crate) use refuse;
