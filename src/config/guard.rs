//! What keeps strangers from a listening socket: a token, and TLS.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::Invalid;
use super::values::Secret;

/// Too many to guess, if they were chosen at random.
const MIN_TOKEN_CHARS: usize = 16;
const MAX_TOKEN_CHARS: usize = 256;

/// The keys that `[status]` and the ISDNCC socket's `[core]` have in common.
#[derive(Clone, Copy)]
pub struct Guard<'a> {
    pub listen: SocketAddr,
    pub token: Option<&'a Secret>,
    pub(super) certificate: &'a Option<PathBuf>,
    pub(super) key: &'a Option<PathBuf>,
}

impl<'a> Guard<'a> {
    /// The files of the certificate and of its key.
    pub fn tls(&self) -> Option<(&'a Path, &'a Path)> {
        self.certificate.as_deref().zip(self.key.as_deref())
    }

    pub fn is_loopback(&self) -> bool {
        self.listen.ip().to_canonical().is_loopback()
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        const HINT: &str = "make one with: openssl rand -hex 16";
        let fits = |token: &str| {
            (MIN_TOKEN_CHARS..=MAX_TOKEN_CHARS).contains(&token.len())
                && token.bytes().all(|octet| octet.is_ascii_graphic())
        };
        match self.token {
            None if !self.is_loopback() => {
                let message = format!(
                    "other hosts can reach {}, so this section needs a `token`; {HINT}",
                    self.listen
                );
                return Err(Invalid::new("listen", message));
            }
            Some(token) if !fits(token.expose()) => {
                let message = format!(
                    "a token is {MIN_TOKEN_CHARS} to {MAX_TOKEN_CHARS} ASCII characters without \
                     spaces; {HINT}"
                );
                return Err(Invalid::new("token", message));
            }
            _ => {}
        }
        match (self.certificate, self.key) {
            (Some(_), None) => Err(Invalid::new("tls_certificate", "TLS also needs `tls_key`")),
            (None, Some(_)) => Err(Invalid::new("tls_key", "TLS also needs `tls_certificate`")),
            _ => Ok(()),
        }
    }
}
