//! What an operator sees of a running gateway: the status page and the metrics.

mod admission;
mod alarms;
mod metrics;
mod overview;
mod server;

pub use overview::{CoreStatus, Overview, Sources};
pub use server::Server;
