//! Which base stations get in, decided without I/O.
//!
//! Nothing is kept for a client that has yet to prove a password, except a count of wrong ones: a
//! nonce carries its own age, and a seal.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use super::SUBPROTOCOL;
use crate::config::address::host_of;
use crate::config::values::Secret;
use crate::sip::digest::{Fields, equal, seal};

const REALM: &str = "tetra-isdn";
const LOGIN_PATH: &str = "/brew";
const SESSION_PATH: &str = "/brew/session/";
/// Of a nonce, and of the path that a login gives.
const LIFETIME: Duration = Duration::from_secs(60);
/// A host may give a wrong password this often, after the first `FAILURE_BURST`.
const FAILURE_INTERVAL: Duration = Duration::from_secs(6);
const FAILURE_BURST: u32 = 10;
/// Further hosts are not slowed, so that no flood can keep a station out.
const MAX_FAILED_HOSTS: usize = 4096;

struct Station {
    password: Secret,
    /// That of the nonce of its last login. Only a later one counts, so a proof is good once.
    serial: u64,
    /// The end of the path that it was given, and when.
    session: Option<(String, Instant)>,
}

pub struct Logins {
    stations: BTreeMap<String, Station>,
    key: String,
    epoch: Instant,
    serial: u64,
    /// For each host, when its wrong passwords will be forgotten.
    failures: BTreeMap<IpAddr, Instant>,
}

/// An HTTP response.
pub struct Reply {
    pub text: String,
    /// The station that has got in. A WebSocket follows the response.
    pub admitted: Option<String>,
}

fn reply(status: &str, headers: &str, body: &str) -> Reply {
    let length = format!("Content-Length: {}\r\nConnection: close", body.len());
    Reply { text: format!("HTTP/1.1 {status}\r\n{headers}{length}\r\n\r\n{body}"), admitted: None }
}

impl Logins {
    /// `key` is text that nobody can guess.
    pub fn new(now: Instant, passwords: &BTreeMap<String, Secret>, key: String) -> Self {
        let stations = passwords.iter().map(|(name, password)| {
            (name.clone(), Station { password: password.clone(), serial: 0, session: None })
        });
        Self { stations: stations.collect(), key, epoch: now, serial: 0, failures: BTreeMap::new() }
    }

    /// Answers the head of an HTTP request.
    pub fn answer(&mut self, now: Instant, from: IpAddr, head: &[u8]) -> Reply {
        let mut headers = [httparse::EMPTY_HEADER; 48];
        let mut request = httparse::Request::new(&mut headers);
        let is_whole = request.parse(head).is_ok_and(|status| status.is_complete());
        let (true, Some("GET"), Some(path)) = (is_whole, request.method, request.path) else {
            return reply("400 Bad Request", "", "This is a Brew server.\n");
        };
        let header = |name: &str| {
            let header = request.headers.iter().find(|it| it.name.eq_ignore_ascii_case(name))?;
            str::from_utf8(header.value).ok()
        };
        let reply_to_path = match path.strip_prefix(SESSION_PATH) {
            Some(session) => header("Sec-WebSocket-Key").and_then(|key| {
                self.upgrade(now, session, key, header("Sec-WebSocket-Protocol").is_some())
            }),
            None if path.trim_end_matches('/') == LOGIN_PATH => {
                Some(self.log_in(now, from, header("Authorization").and_then(Fields::parse)))
            }
            None => None,
        };
        reply_to_path.unwrap_or_else(|| reply("404 Not Found", "", "Log in at /brew/.\n"))
    }

    fn log_in(&mut self, now: Instant, from: IpAddr, credentials: Option<Fields>) -> Reply {
        let host = host_of(from);
        let forgotten = self.failures.get(&host).map_or(now, |&at| at.max(now));
        if forgotten > now + FAILURE_INTERVAL * (FAILURE_BURST - 1) {
            return reply("429 Too Many Requests", "", "Too many wrong passwords.\n");
        }
        let serial = credentials.as_ref().and_then(|it| self.serial_of(now, &it.get("nonce")));
        let (Some(fields), Some(serial)) = (credentials, serial) else {
            return self.challenge(now);
        };
        let (name, session) = (fields.get("username"), self.seal(&format!("session {serial}")));
        let is_proven = |station: &&mut Station| fields.proves("GET", &station.password);
        match self.stations.get_mut(&name).filter(is_proven) {
            Some(station) if serial <= station.serial => self.challenge(now),
            Some(station) => {
                (station.serial, station.session) = (serial, Some((session.clone(), now)));
                reply("200 OK", "Content-Type: text/plain\r\n", &format!("{SESSION_PATH}{session}"))
            }
            None => {
                tracing::warn!(%from, "Brew: a wrong password, or an unknown user {:.64}", name);
                self.failures.retain(|_, forgotten| *forgotten > now);
                if self.failures.len() < MAX_FAILED_HOSTS || self.failures.contains_key(&host) {
                    self.failures.insert(host, forgotten + FAILURE_INTERVAL);
                }
                reply("403 Forbidden", "", "The user name or the password is wrong.\n")
            }
        }
    }

    /// FlowStation splits a challenge at every comma, so no value has one.
    fn challenge(&mut self, now: Instant) -> Reply {
        self.serial += 1;
        let stamp = format!("{}.{}", self.serial, (now - self.epoch).as_secs());
        let nonce = format!("{stamp}.{}", self.seal(&stamp));
        let fields = format!(r#"realm="{REALM}", nonce="{nonce}", qop="auth""#);
        reply("401 Unauthorized", &format!("WWW-Authenticate: Digest {fields}\r\n"), "")
    }

    /// If the nonce is ours, and still good.
    fn serial_of(&self, now: Instant, nonce: &str) -> Option<u64> {
        let (stamp, _) = nonce.rsplit_once('.').filter(|(it, seal)| equal(&self.seal(it), seal))?;
        let (serial, seconds) = stamp.split_once('.')?;
        let issued = self.epoch + Duration::from_secs(seconds.parse().ok()?);
        serial.parse().ok().filter(|_| now < issued + LIFETIME)
    }

    fn seal(&self, text: &str) -> String {
        seal(&self.key, text)
    }

    /// The path is the credential, and is good once (RFC 6455 §4.2.2).
    fn upgrade(
        &mut self,
        now: Instant,
        path: &str,
        key: &str,
        has_protocol: bool,
    ) -> Option<Reply> {
        let is_given = |(own, at): &mut (String, Instant)| equal(own, path) && now < *at + LIFETIME;
        let mut stations = self.stations.iter_mut();
        let name = stations.find_map(|(name, it)| it.session.take_if(is_given).map(|_| name))?;
        let mut text = format!(
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
             Sec-WebSocket-Accept: {}\r\n",
            derive_accept_key(key.as_bytes())
        );
        if has_protocol {
            text += &format!("Sec-WebSocket-Protocol: {SUBPROTOCOL}\r\n");
        }
        Some(Reply { text: text + "\r\n", admitted: Some(name.clone()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::values::{Login, Parsed};

    fn login(username: &str, password: &str) -> Login {
        Login { username: Parsed(username.to_owned()), password: password.parse().unwrap() }
    }

    /// With the time, and the address from which requests come.
    struct Rig(Logins, Instant, IpAddr);

    impl Rig {
        fn new() -> Self {
            let (now, passwords) = (Instant::now(), [("7".to_owned(), "right".parse().unwrap())]);
            Self(Logins::new(now, &passwords.into(), "key".to_owned()), now, [192, 0, 2, 1].into())
        }

        fn get(&mut self, path: &str, header: &str) -> Reply {
            self.0.answer(
                self.1,
                self.2,
                format!("GET {path} HTTP/1.1\r\n{header}\r\n\r\n").as_bytes(),
            )
        }

        fn credentials(&mut self, user: &str, password: &str) -> String {
            let text = self.get("/brew/", "Host: h").text;
            let challenge = text.lines().find_map(|line| line.strip_prefix("WWW-Authenticate: "));
            let fields = Fields::parse(challenge.unwrap()).unwrap();
            let answer = fields.answer(&login(user, password), "GET", "/brew/");
            format!("Authorization: {}", answer.unwrap())
        }

        /// The status and the body.
        fn log_in(&mut self, credentials: &str) -> (u16, String) {
            let text = self.get("/brew/", credentials).text;
            (text[9..12].parse().unwrap(), text.split_once("\r\n\r\n").unwrap().1.to_owned())
        }

        fn upgrade(&mut self, path: &str) -> Option<String> {
            self.get(path, "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==").admitted
        }
    }

    #[test]
    fn a_proof_and_its_path_are_good_once_and_for_a_minute() {
        let mut rig = Rig::new();
        let credentials = rig.credentials("7", "right");
        let (status, path) = rig.log_in(&credentials);
        assert_eq!((status, rig.log_in(&credentials).0), (200, 401));
        assert_eq!(rig.upgrade(SESSION_PATH), None);
        assert_eq!([rig.upgrade(&path), rig.upgrade(&path)], [Some("7".to_owned()), None]);

        let (credentials, late) = (rig.credentials("7", "right"), rig.credentials("7", "right"));
        let path = rig.log_in(&credentials).1;
        rig.1 += LIFETIME;
        assert_eq!((rig.upgrade(&path), rig.log_in(&late).0), (None, 401));
    }

    #[test]
    fn a_nonce_of_the_clients_own_is_not_accepted() {
        let fields = Fields::parse(r#"Digest realm="tetra-isdn", nonce="9.0.ab""#).unwrap();
        let answer = fields.answer(&login("7", "right"), "GET", "/brew/").unwrap();
        assert_eq!(Rig::new().log_in(&format!("Authorization: {answer}")).0, 401);
    }

    #[test]
    fn wrong_passwords_are_refused_and_then_slowed() {
        let mut rig = Rig::new();
        let right = rig.credentials("7", "right");
        for wrong in [("7", "wrong"), ("8", "right")].repeat(5) {
            let credentials = rig.credentials(wrong.0, wrong.1);
            assert_eq!(rig.log_in(&credentials).0, 403);
        }
        assert_eq!(rig.log_in(&right).0, 429);
        rig.1 += FAILURE_INTERVAL;
        assert_eq!(rig.log_in(&right).0, 200);
    }

    #[test]
    fn an_ipv6_host_counts_once_and_many_hosts_delay_no_station() {
        let mut rig = Rig::new();
        let wrong = rig.credentials("7", "wrong");
        let mut guess = |network, interface| {
            rig.2 = [0x2001, 0xdb8, 0, network, 0, 0, 0, interface].into();
            rig.log_in(&wrong).0
        };
        assert!((0..10).all(|interface| guess(0, interface) == 403));
        assert_eq!(guess(0, 10), 429);
        assert!((1..4200).all(|network| guess(network, 1) == 403));
        assert_eq!(rig.0.failures.len(), MAX_FAILED_HOSTS);

        rig.2 = [192, 0, 2, 1].into();
        let right = rig.credentials("7", "right");
        assert_eq!(rig.log_in(&right).0, 200);
    }
}
