//! Lines of JSON on the ISDNCC socket, and errors that say what was wrong with one.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tetra::isdncc::{Primitive, Request};

use crate::config::values::Secret;

/// The longest line. A set-up for the largest group takes a tenth of it.
pub const MAX_LINE_OCTETS: usize = 32 * 1024;

/// More fields than any primitive has, which bounds the search for a faulty one.
const MAX_FIELDS: usize = 32;

/// A line that is no primitive.
#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    pub call: Option<String>,
    pub message: String,
}

impl Fault {
    pub fn new(message: impl Into<String>) -> Self {
        Self { call: None, message: message.into() }
    }

    pub fn to_json(&self) -> Value {
        let mut error = serde_json::json!({ "primitive": "error", "message": self.message });
        if let Some(call) = &self.call {
            error["call"] = call.as_str().into();
        }
        error
    }
}

/// What a core may send.
#[derive(Debug)]
pub enum Message {
    Hello(Hello),
    Primitive(Primitive<Request>),
}

/// The first line of a core that has a token to show, or a claim to the socket.
#[derive(Debug, Deserialize)]
pub struct Hello {
    pub token: Option<Secret>,
    /// Takes the place of a core that is still connected.
    #[serde(default)]
    pub replace: bool,
}

/// The answer to a [`Hello`].
pub fn welcome() -> Value {
    serde_json::json!({ "primitive": "welcome", "version": 1 })
}

pub fn encode(message: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(message).expect("a primitive is plain data");
    line.push(b'\n');
    line
}

/// Whether a line is of the head of an HTTP request. A web page can make a browser on this host
/// send one, with primitives as its body.
pub fn is_http(line: &[u8]) -> bool {
    line.trim_ascii_end().ends_with(b" HTTP/1.1")
        || line.get(..5).is_some_and(|start| start.eq_ignore_ascii_case(b"host:"))
}

pub fn parse(line: &[u8]) -> Result<Message, Fault> {
    let value: Value = serde_json::from_slice(line)
        .map_err(|error| Fault::new(format!("the line is not JSON: {error}")))?;
    let Value::Object(mut fields) = value else {
        return Err(Fault::new("the line is not a JSON object"));
    };
    // Many languages write a missing value as null.
    fields.retain(|_, value| !value.is_null());
    if fields.get("primitive").is_some_and(|name| name == "hello") {
        let fault = Fault::new("in `hello`, `token` is text and `replace` is true or false");
        return Hello::deserialize(&fields).map(Message::Hello).map_err(|_| fault);
    }
    let call = fields.get("call").and_then(Value::as_str).map(str::to_owned);
    let primitive = convert(&fields).map_err(|error| name_faulty_field(&fields, error));
    primitive.and_then(check_rtp).map(Message::Primitive).map_err(|message| Fault { call, message })
}

fn convert(fields: &Map<String, Value>) -> Result<Primitive<Request>, String> {
    Primitive::deserialize(fields).map_err(|error| error.to_string())
}

/// serde does not name the field of a tagged object that it stumbled over. It is the one without
/// which the error is another.
fn name_faulty_field(fields: &Map<String, Value>, error: String) -> String {
    let changes_error = |key: &&str| {
        let mut others = fields.clone();
        others.remove(*key);
        !convert(&others).is_err_and(|other| other == error)
    };
    // The lack of one of these is an error that hides all which serde would find later.
    let frame = ["primitive", "call"];
    let parameters = fields.keys().map(String::as_str).filter(|key| !frame.contains(key));
    match parameters.take(MAX_FIELDS).chain(frame).find(changes_error) {
        Some(key) if !error.starts_with("missing field") => format!("`{key}`: {error}"),
        _ => error,
    }
}

fn check_rtp(primitive: Primitive<Request>) -> Result<Primitive<Request>, String> {
    let is_nowhere =
        |rtp: SocketAddr| rtp.ip().is_unspecified() || rtp.ip().is_multicast() || rtp.port() == 0;
    match &primitive.body {
        Request::Setup(request) if is_nowhere(request.rtp) => Err(request.rtp),
        Request::SetupResponse(response) if is_nowhere(response.rtp) => Err(response.rtp),
        _ => Ok(primitive),
    }
    .map_err(|rtp| {
        format!("`rtp`: speech cannot be exchanged with {rtp}; name one host and its port")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(line: &str) -> String {
        parse(line.as_bytes()).unwrap_err().message
    }

    #[test]
    fn unknown_and_null_fields_are_ignored() {
        let line = br#"{"primitive":"complete_request","call":"g1","mode":"duplex","restricted":null,"x":[1]}"#;
        assert!(matches!(
            parse(line),
            Ok(Message::Primitive(Primitive { body: Request::Complete(_), .. }))
        ));
    }

    #[test]
    fn a_fault_names_its_field_and_its_call() {
        let line =
            br#"{"primitive":"tx_request","call":"g1","tx_status":"ceased","tx_permission":"yes"}"#;
        let error = parse(line).unwrap_err();
        assert_eq!(error.call.as_deref(), Some("g1"));
        assert!(error.message.starts_with("`tx_permission`: invalid type"), "{error:?}");

        assert_eq!(fault(r#"{"primitive":"release_request","call":"a"}"#), "missing field `cause`");
        let unknown = fault(r#"{"primitive":"fly","call":"a"}"#);
        assert!(unknown.starts_with("`primitive`: unknown variant `fly`"), "{unknown}");
        let unnamed = fault(r#"{"primitive":"release_request","call":"","cause":1}"#);
        assert!(unnamed.starts_with("`call`: "), "{unnamed}");
        let setup = r#"{"primitive":"setup_request","call":"a","mode":"duplex","#;
        assert!(
            fault(&format!(r#"{setup}"called_numbers":["12a"],"rtp":"127.0.0.1:4"}}"#))
                .starts_with("`called_numbers`")
        );
        assert!(
            fault(&format!(r#"{setup}"called_numbers":["12"],"rtp":"0.0.0.0:4"}}"#))
                .starts_with("`rtp`")
        );
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(fault(&"[".repeat(5000)).contains("recursion limit"));
    }
}
