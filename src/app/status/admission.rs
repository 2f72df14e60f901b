//! Which requests the status page answers.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::Engine;

use crate::config::values::Secret;

pub struct Admission {
    pub hosts: Vec<String>,
    pub token: Option<Secret>,
    /// A browser remembers a password for each realm.
    pub realm: &'static str,
}

impl Admission {
    /// The answer to a request that is not admitted.
    pub fn refusal(&self, headers: &HeaderMap) -> Option<Response> {
        if !headers.get_all(header::HOST).iter().all(|host| self.is_ours(host.as_bytes())) {
            let text = "This name is not in `hosts` in [status]. Add it, or use the address.\n";
            return Some((StatusCode::FORBIDDEN, text).into_response());
        }
        let token = self.token.as_ref()?;
        let shown = headers
            .get(header::AUTHORIZATION)
            .map(|value| value.to_str().ok().and_then(credential));
        match &shown {
            Some(Some(shown)) if token.matches(shown) => return None,
            Some(_) => tracing::warn!("a client of the status page has shown a wrong token"),
            None => {}
        }
        // A browser answers `Basic` with a dialog, and the page's script would never learn that
        // its token is refused.
        let is_script = shown.is_some() && headers.contains_key("x-requested-with");
        let scheme = if is_script { "Bearer" } else { "Basic" };
        let challenge = [(header::WWW_AUTHENTICATE, format!("{scheme} realm=\"{}\"", self.realm))];
        let text = "Give the token: as a bearer token, or as the password with any name.\n";
        Some((StatusCode::UNAUTHORIZED, challenge, text).into_response())
    }

    /// In DNS rebinding, an attacker's page points its own name at this host. The browser then
    /// sends that name, whereas nobody can rebind an address.
    fn is_ours(&self, host: &[u8]) -> bool {
        let Ok(authority) = Authority::try_from(host) else { return false };
        let host = authority.host();
        let is_host = |name: &str| {
            name.trim_end_matches('.').eq_ignore_ascii_case(host.trim_end_matches('.'))
        };
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || is_host("localhost")
            || self.hosts.iter().any(|name| is_host(name))
    }
}

/// A bearer token (RFC 6750), or the password that a browser has asked for (RFC 7617).
fn credential(authorization: &str) -> Option<String> {
    let (scheme, value) = authorization.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(value.trim().to_owned()),
        "basic" => {
            let pair = base64::engine::general_purpose::STANDARD.decode(value.trim()).ok()?;
            Some(str::from_utf8(&pair).ok()?.split_once(':')?.1.to_owned())
        }
        _ => None,
    }
}
