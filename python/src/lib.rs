//! The native half of the Python package. `slotwise/_native.pyi` describes it, and the modules
//! beside that file are its public face.

mod arrays;
mod circuit;
mod compile;
mod errors;
mod parties;
mod work;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::circuit::Circuit;
    #[pymodule_export]
    use crate::compile::{compile, tradeoff};
    #[pymodule_export]
    use crate::parties::{Client, Encryptor, Remote, Server};
    #[pymodule_export]
    use crate::work::set_threads;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// The module has its own copy of Rust's runtime, so the hook concerns no other extension.
    #[pymodule_init]
    fn init(_module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        slotwise_api::internal::silence_reference_panics();
        Ok(())
    }
}
