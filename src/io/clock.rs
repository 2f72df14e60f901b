//! Waiting for the deadline of a state machine that may have none.

use std::time::Instant;

/// Without a deadline, this never returns.
pub async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(at) => tokio::time::sleep_until(at.into()).await,
        None => std::future::pending().await,
    }
}
