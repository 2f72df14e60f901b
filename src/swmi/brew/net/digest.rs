//! HTTP digest authentication (RFC 2617), with MD5, which is all that base stations know.

use http_auth::{ChallengeParser, ChallengeRef};
use md5::{Digest, Md5};

use crate::config::values::Secret;

/// The fields of a challenge or of credentials.
pub struct Fields<'a>(ChallengeRef<'a>);

impl<'a> Fields<'a> {
    /// The first in a header's value that is a digest with MD5.
    pub fn parse(value: &'a str) -> Option<Self> {
        ChallengeParser::new(value).map_while(Result::ok).map(Self).find(|fields| {
            fields.0.scheme.eq_ignore_ascii_case("Digest")
                && matches!(&*fields.get("algorithm").to_uppercase(), "" | "MD5")
        })
    }

    fn find(&self, name: &str) -> Option<&http_auth::ParamValue<'a>> {
        self.0.params.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// Empty if it is left out.
    pub fn get(&self, name: &str) -> String {
        self.find(name).map(http_auth::ParamValue::to_unescaped).unwrap_or_default()
    }

    /// The `response` that belongs with these credentials in a GET (RFC 2617 §3.2.2.1).
    pub fn proof(&self, password: &Secret) -> String {
        let who = hash(&[&self.get("username"), &self.get("realm"), password.expose()]);
        let (what, nonce) = (hash(&["GET", &self.get("uri")]), self.get("nonce"));
        match &*self.get("qop") {
            "" => hash(&[&who, &nonce, &what]),
            qop => hash(&[&who, &nonce, &self.get("nc"), &self.get("cnonce"), qop, &what]),
        }
    }

    /// The `Authorization` that answers this challenge.
    pub fn answer(&self, user: &str, password: &Secret, uri: &str, cnonce: &str) -> Option<String> {
        let mut fields = format!(r#"Digest username="{user}", uri="{uri}""#);
        for name in ["realm", "nonce", "opaque"] {
            if let Some(value) = self.find(name) {
                fields += &format!(r#", {name}="{}""#, value.as_escaped());
            }
        }
        if self.get("qop").split(',').any(|qop| qop.trim() == "auth") {
            fields += &format!(r#", qop=auth, nc=00000001, cnonce="{cnonce}""#);
        }
        let proof = Fields::parse(&fields)?.proof(password);
        Some(format!(r#"{fields}, response="{proof}""#))
    }
}

pub fn hash(parts: &[&str]) -> String {
    format!("{:032x}", u128::from_be_bytes(Md5::digest(parts.join(":")).into()))
}

/// Takes a time that does not tell how much of `guess` is right.
pub fn equal(truth: &str, guess: &str) -> bool {
    truth.parse::<Secret>().is_ok_and(|truth| truth.matches(guess))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_2617_is_reproduced() {
        let challenge = "Basic realm=\"x\", Digest realm=\"x\", algorithm=SHA-256, \
            Digest realm=\"testrealm@host.com\", qop=\"auth,auth-int\", \
            nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\", opaque=\"5ccc\"";
        let (fields, password) = (Fields::parse(challenge).unwrap(), "Circle Of Life".parse());
        let answer = fields.answer("Mufasa", &password.unwrap(), "/dir/index.html", "0a4f113b");
        let answer = answer.unwrap();
        assert!(answer.ends_with(r#"response="6629fae49393a05397450978507c4ef1""#), "{answer}");
        assert!(answer.contains(r#"opaque="5ccc""#), "{answer}");
    }
}
