//! The methods of SIP requests (RFC 3261 §7.1).

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Method {
    Invite,
    Ack,
    Cancel,
    Bye,
    Options,
    Info,
    Update,
    Register,
    Prack,
    Refer,
    /// It is only sent.
    Notify,
    /// One that this user agent does not implement.
    Other(String),
}

impl Method {
    /// Those that this user agent accepts.
    pub const ALLOWED: [Self; 10] = [
        Self::Invite,
        Self::Ack,
        Self::Cancel,
        Self::Bye,
        Self::Options,
        Self::Info,
        Self::Update,
        Self::Register,
        Self::Prack,
        Self::Refer,
    ];

    pub fn as_str(&self) -> &str {
        match self {
            Self::Invite => "INVITE",
            Self::Ack => "ACK",
            Self::Cancel => "CANCEL",
            Self::Bye => "BYE",
            Self::Options => "OPTIONS",
            Self::Info => "INFO",
            Self::Update => "UPDATE",
            Self::Register => "REGISTER",
            Self::Prack => "PRACK",
            Self::Refer => "REFER",
            Self::Notify => "NOTIFY",
            Self::Other(name) => name,
        }
    }
}

/// Letter case matters in a method.
impl From<&str> for Method {
    fn from(name: &str) -> Self {
        let known =
            Self::ALLOWED.into_iter().chain([Self::Notify]).find(|method| method.as_str() == name);
        known.unwrap_or_else(|| Self::Other(name.to_owned()))
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
