//! The types in which the layers talk to each other.

pub mod core;
pub mod line;
pub mod media;
mod rate_limiter;
pub mod rtp;
pub mod telephone;

pub use rate_limiter::RateLimiter;

/// A plain value as JSON has it, without quotes, so that every view uses the same words.
pub fn word(value: &impl serde::Serialize) -> String {
    match serde_json::to_value(value).expect("it is plain data") {
        serde_json::Value::String(text) => text,
        other => other.to_string(),
    }
}
