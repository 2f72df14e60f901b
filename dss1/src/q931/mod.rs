//! The messages and information elements of layer 3 (Q.931 §4, EN 300 403-1).
//!
//! A [`Message`] keeps its elements as they came, known or not. Each is decoded when it is asked
//! for, so a faulty one does not affect the others.
//!
//! ```
//! use tetra_isdn_dss1::q931::{CalledNumber, Message, MessageType};
//!
//! let setup = Message::parse(b"\x08\x01\x01\x05\x04\x03\x80\x90\xa3\x70\x05\x814711")?;
//! assert_eq!(setup.kind, MessageType::SETUP);
//! assert_eq!(setup.get::<CalledNumber>().unwrap().0.digits, "4711");
//! # Ok::<(), tetra_isdn_dss1::q931::MessageError>(())
//! ```

mod bearer;
mod cause;
mod channel;
pub(crate) mod elements;
pub(crate) mod message;
mod number;
mod simple;

pub use bearer::{Bearer, Layer1, TransferCapability};
pub use cause::{Cause, CauseElement, Location};
pub use channel::{ChannelId, ChannelSet, Selection};
pub use elements::{Element, ElementId, Elements, RawElement};
pub use message::{CallRef, Message, MessageError, MessageType};
pub use number::{
    CalledNumber, CalledSubaddress, CallingNumber, CallingSubaddress, ConnectedNumber,
    ConnectedSubaddress, Number, NumberingPlan, Presentation, RedirectingNumber, RedirectingReason,
    RedirectionNumber, Screening, Subaddress, TypeOfNumber,
};
pub use simple::{
    CallState, CongestionLevel, DateTime, Display, Keypad, MoreData, Notification, Progress,
    ProgressDescription, RestartClass, SendingComplete, UserUser,
};
