//! The calculation of digest authentication (RFC 7616, RFC 8760), which HTTP and SIP share.

use md5::{Digest, Md5};
use sha2::{Sha256, Sha512_256};

use super::header;
use crate::config::sip::Algorithm;
use crate::config::values::{Login, Secret};

/// The hash of `parts` with colons between them, in hexadecimal.
fn hash(algorithm: Algorithm, parts: &[&str]) -> String {
    let text = parts.join(":");
    let octets = match algorithm {
        Algorithm::Md5 => Md5::digest(text).to_vec(),
        Algorithm::Sha256 => Sha256::digest(text).to_vec(),
        Algorithm::Sha512_256 => Sha512_256::digest(text).to_vec(),
    };
    octets.iter().map(|octet| format!("{octet:02x}")).collect()
}

/// Shows later that `text`, in a nonce, is ours. It is hashed twice, so it cannot be extended.
pub fn seal(key: &str, text: &str) -> String {
    hash(Algorithm::Md5, &[key, &hash(Algorithm::Md5, &[key, text])])
}

/// The fields of a challenge or of credentials.
pub struct Fields<'a> {
    pub algorithm: Algorithm,
    /// Names and values, without their quotes but still escaped.
    fields: Vec<(&'a str, &'a str)>,
}

impl<'a> Fields<'a> {
    /// The first in a header's value that is a digest with an algorithm that we know. SIP allows
    /// more white space than a parser for HTTP would, and peers take further liberties.
    pub fn parse(value: &'a str) -> Option<Self> {
        let mut schemes: Vec<(&str, Vec<_>)> = Vec::new();
        for (mut name, value) in header::split(value, ',').filter_map(|it| it.split_once('=')) {
            if let Some((scheme, first)) = name.trim().split_once([' ', '\t']) {
                schemes.push((scheme, Vec::new()));
                name = first;
            }
            if let Some((_, fields)) = schemes.last_mut() {
                fields.push((name.trim(), header::unquote(value.trim())));
            }
        }
        schemes.into_iter().filter(|it| it.0.eq_ignore_ascii_case("Digest")).find_map(|it| {
            let md5 = Self { algorithm: Algorithm::Md5, fields: it.1 };
            let named = md5.find("algorithm").map(str::parse);
            Some(Self { algorithm: named.unwrap_or(Ok(Algorithm::Md5)).ok()?, ..md5 })
        })
    }

    fn find(&self, name: &str) -> Option<&'a str> {
        self.fields.iter().find(|it| it.0.eq_ignore_ascii_case(name)).map(|it| it.1)
    }

    /// Empty if it is left out.
    pub fn get(&self, name: &str) -> String {
        header::without_backslashes(self.find(name).unwrap_or_default()).collect()
    }

    /// The `response` that belongs with these credentials (RFC 7616 §3.4.1).
    fn proof(&self, method: &str, password: &Secret) -> String {
        let hash = |parts: &[&str]| hash(self.algorithm, parts);
        let who = hash(&[&self.get("username"), &self.get("realm"), password.expose()]);
        let (what, nonce) = (hash(&[method, &self.get("uri")]), self.get("nonce"));
        match &*self.get("qop") {
            "" => hash(&[&who, &nonce, &what]),
            qop => hash(&[&who, &nonce, &self.get("nc"), &self.get("cnonce"), qop, &what]),
        }
    }

    /// Whether these credentials were made with `password`.
    pub fn proves(&self, method: &str, password: &Secret) -> bool {
        equal(&self.proof(method, password), &self.get("response").to_ascii_lowercase())
    }

    /// The credentials that answer this challenge.
    pub fn answer(&self, login: &Login, method: &str, uri: &str) -> Option<String> {
        let mut fields = format!(r#"Digest username="{}", uri="{uri}""#, login.username.0);
        for name in ["realm", "nonce", "opaque"] {
            if let Some(value) = self.find(name) {
                fields += &format!(r#", {name}="{value}""#);
            }
        }
        if self.find("algorithm").is_some() {
            fields += &format!(", algorithm={}", self.algorithm);
        }
        if self.get("qop").split(',').any(|qop| qop.trim() == "auth") {
            fields += &format!(r#", qop=auth, nc=00000001, cnonce="{}""#, super::token());
        }
        let proof = Fields::parse(&fields)?.proof(method, &login.password);
        Some(format!(r#"{fields}, response="{proof}""#))
    }
}

/// Takes a time that does not tell how much of `guess` is right.
pub fn equal(truth: &str, guess: &str) -> bool {
    truth.parse::<Secret>().is_ok_and(|truth| truth.matches(guess))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::values::Parsed;

    fn proof(fields: &str, password: &str) -> String {
        Fields::parse(fields).unwrap().proof("GET", &password.parse().unwrap())
    }

    #[test]
    fn the_example_of_rfc_2617_is_reproduced() {
        let fields = "Digest username=\"Mufasa\", realm=\"testrealm@host.com\", qop=auth, \
            uri=\"/dir/index.html\", nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\", nc=00000001, \
            cnonce=\"0a4f113b\"";
        assert_eq!(proof(fields, "Circle Of Life"), "6629fae49393a05397450978507c4ef1");
    }

    #[test]
    fn the_example_of_rfc_7616_is_reproduced() {
        let fields = "Digest username=\"Mufasa\", realm=\"http-auth@example.org\", \
            uri=\"/dir/index.html\", algorithm=SHA-256, nc=00000001, qop=auth, \
            nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", \
            cnonce=\"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ\"";
        assert_eq!(
            proof(fields, "Circle of Life"),
            "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"
        );
    }

    #[test]
    fn fields_are_read_however_they_are_spaced() {
        for value in [
            r#"Digest realm="r",nonce="n",algorithm=md5,opaque="",stale=FALSE"#,
            r#"DIGEST    realm = "r" ,   nonce="n", algorithm="MD5""#,
            r#"Digest realm="r", nonce="n", qop="auth", "#,
            r#"Digest opaque="a, realm=\"b\"", realm="\r", nonce="n" "#,
            r#"Digest realm="r",, nonce="n""#,
            r#"Digest realm="r", nonce="n", opaque="#,
            r#"Digest realm="r", domain=sip:host, nonce="n""#,
            r#"Digest realm="r", qop=auth,auth-int, nonce="n""#,
            r#"Digest realm="r", nonce="n", username="Jörg""#,
        ] {
            let read = Fields::parse(value).map(|it| it.get("realm") + &it.get("nonce"));
            assert_eq!(read.as_deref(), Some("rn"), "{value}");
        }
    }

    #[test]
    fn the_first_challenge_that_is_known_is_answered() {
        let challenge = "Basic realm=\"x\", Digest realm=\"y\", algorithm=SHA-3, \
            Digest realm=\"z\", qop=\"auth-int,auth\", nonce=\"n\", opaque=\"5ccc\"";
        let login = Login { username: Parsed("me".to_owned()), password: "right".parse().unwrap() };
        let answer = Fields::parse(challenge).unwrap().answer(&login, "GET", "/").unwrap();
        let fields = Fields::parse(&answer).unwrap();
        assert_eq!(["realm", "opaque", "qop"].map(|name| fields.get(name)), ["z", "5ccc", "auth"]);
        assert!(fields.proves("GET", &login.password) && !fields.proves("PUT", &login.password));
    }
}
