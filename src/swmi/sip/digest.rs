//! Digest authentication with MD5 (RFC 3261 §22.4, RFC 2617).

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use md5::{Digest, Md5};

use super::message::Message;
use super::{header, token};
use crate::config::sip::Sip;
use crate::config::values::Secret;

const NONCE_LIFETIME: Duration = Duration::from_secs(300);
/// Proofs that are remembered against replay. Any more, and every nonce is withdrawn.
const MAX_PROOFS: usize = 32_768;

#[derive(Debug)]
pub enum Verdict {
    Proven,
    /// Ask (again), with this WWW-Authenticate.
    Challenge(String),
    Wrong,
}

/// Checks requests against the password. It keeps nothing for a sender who lacks it: a nonce
/// carries its own age, and a seal that ties it to the address to which it was sent.
pub struct Authenticator {
    realm: String,
    username: Option<String>,
    password: Secret,
    key: String,
    epoch: Instant,
    /// Each proof is good once. Counting `nc` would not do, since FlowStation's is always 1.
    proofs: HashMap<String, Instant>,
}

impl Authenticator {
    pub fn new(now: Instant, config: &Sip) -> Option<Self> {
        Some(Self {
            password: config.password.clone()?,
            realm: config.realm.clone(),
            username: config.username.clone(),
            key: token() + &token(),
            epoch: now,
            proofs: HashMap::new(),
        })
    }

    pub fn verify(&mut self, now: Instant, source: SocketAddr, request: &Message) -> Verdict {
        let mut offered = request.all("Authorization").filter_map(Fields::new);
        let ours = offered.find(|fields| fields.get("realm") == self.realm);
        let issued = ours.and_then(|fields| self.issued(fields.get("nonce"), source));
        let (Some(fields), Some(issued)) = (ours, issued) else {
            return self.challenge(now, source, ours.is_some());
        };
        let proof = fields.proof(request.method().as_str(), &self.password);
        let proven = equal(&proof, &fields.get("response").to_ascii_lowercase())
            && self.username.as_ref().is_none_or(|name| name == fields.get("username"))
            // Else a proof for one number would be good for any. SIPp names the host alone.
            && header::user(fields.get("uri"))
                .is_none_or(|user| header::user(request.uri()) == Some(user));
        if !proven {
            return Verdict::Wrong;
        }
        if self.proofs.len() >= MAX_PROOFS {
            self.proofs.retain(|_, expires| *expires >= now);
        }
        if self.proofs.len() >= MAX_PROOFS {
            self.proofs.clear();
            self.key = token() + &token();
            return self.challenge(now, source, true);
        }
        let expires = issued + NONCE_LIFETIME;
        if now > expires || self.proofs.insert(proof, expires).is_some() {
            return self.challenge(now, source, true);
        }
        Verdict::Proven
    }

    fn challenge(&self, now: Instant, source: SocketAddr, stale: bool) -> Verdict {
        // The salt gives a peer without `qop` a new proof for each challenge.
        let stamp = format!("{:x}.{}", (now - self.epoch).as_secs(), &token()[..8]);
        let (realm, seal) = (&self.realm, self.seal(&stamp, source));
        let stale = if stale { ", stale=true" } else { "" };
        Verdict::Challenge(format!(
            r#"Digest realm="{realm}", nonce="{stamp}.{seal}", qop="auth", algorithm=MD5{stale}"#
        ))
    }

    /// When this nonce was given to `source`, if it was.
    fn issued(&self, nonce: &str, source: SocketAddr) -> Option<Instant> {
        let (stamp, seal) = nonce.rsplit_once('.')?;
        let seconds = u32::from_str_radix(stamp.split_once('.')?.0, 16).ok()?;
        equal(&self.seal(stamp, source), seal)
            .then(|| self.epoch + Duration::from_secs(seconds.into()))
    }

    /// Hashed twice, so that a seal cannot be extended.
    fn seal(&self, stamp: &str, source: SocketAddr) -> String {
        hash(&[&self.key, &hash(&[&self.key, stamp, &source.to_string()])])
    }
}

/// The header with which to send `request` again after a 401 or 407, unless it already had one.
pub fn answer(
    config: &Sip,
    request: &Message,
    response: &Message,
) -> Option<(&'static str, String)> {
    let (asks, answers) = match response.status()? {
        401 => ("WWW-Authenticate", "Authorization"),
        407 => ("Proxy-Authenticate", "Proxy-Authorization"),
        _ => return None,
    };
    let password = config.password.as_ref().filter(|_| request.get(answers).is_none())?;
    let is_md5 = |fields: &Fields| matches!(&*fields.get("algorithm").to_uppercase(), "" | "MD5");
    let challenge = response.all(asks).filter_map(Fields::new).find(is_md5)?;

    let username = config.username.as_deref().unwrap_or("tetra-isdn");
    let mut fields = format!(r#"username="{username}", uri="{}", algorithm=MD5"#, request.uri());
    for name in ["realm", "nonce", "opaque"] {
        if let Some(value) = challenge.find(name) {
            fields += &format!(r#", {name}="{value}""#);
        }
    }
    if challenge.get("qop").split(',').any(|qop| qop.trim() == "auth") {
        fields += &format!(r#", qop=auth, nc=00000001, cnonce="{}""#, token());
    }
    let proof = Fields(&fields).proof(request.method().as_str(), password);
    Some((answers, format!(r#"Digest {fields}, response="{proof}""#)))
}

/// The fields of a challenge or of credentials.
#[derive(Clone, Copy)]
struct Fields<'a>(&'a str);

impl<'a> Fields<'a> {
    fn new(value: &'a str) -> Option<Self> {
        let (scheme, fields) = value.split_once(' ')?;
        scheme.eq_ignore_ascii_case("Digest").then_some(Self(fields))
    }

    fn find(self, name: &str) -> Option<&'a str> {
        header::named(header::split(self.0, ','), name)
    }

    fn get(self, name: &str) -> &'a str {
        self.find(name).unwrap_or_default()
    }

    /// The `response` that belongs with these credentials (RFC 2617 §3.2.2.1).
    fn proof(self, method: &str, password: &Secret) -> String {
        let who = hash(&[self.get("username"), self.get("realm"), password.expose()]);
        let what = hash(&[method, self.get("uri")]);
        let nonce = self.get("nonce");
        match self.find("qop") {
            Some(qop) => hash(&[&who, nonce, self.get("nc"), self.get("cnonce"), qop, &what]),
            None => hash(&[&who, nonce, &what]),
        }
    }
}

fn hash(parts: &[&str]) -> String {
    format!("{:032x}", u128::from_be_bytes(Md5::digest(parts.join(":")).into()))
}

/// Takes a time that does not tell how much of `guess` is right.
fn equal(truth: &str, guess: &str) -> bool {
    truth.parse::<Secret>().is_ok_and(|truth| truth.matches(guess))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_2617_is_reproduced() {
        let fields = r#"username="Mufasa", realm="testrealm@host.com", uri="/dir/index.html",
            nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093", qop=auth, nc=00000001, cnonce="0a4f113b""#;
        let proof = Fields(fields).proof("GET", &"Circle Of Life".parse().unwrap());
        assert_eq!(proof, "6629fae49393a05397450978507c4ef1");
    }
}
