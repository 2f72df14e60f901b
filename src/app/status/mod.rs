//! What an operator sees of a running gateway: the status page, the history and the metrics.

mod admission;
mod alarms;
mod history;
mod metrics;
mod overview;
mod server;

pub use overview::{CoreStatus, Overview, Sources};
pub use server::Server;
