//! The history without a gateway. Those with one are in `tests/history`.

mod store;
mod tap;
