//! TLS for servers, with a certificate that can be renewed while the gateway runs, and for clients.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use tokio::net::TcpStream;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::Stream;
use crate::config::guard::Guard;

/// Each file's inode, and when that last changed. Unlike the time of its last write, this also
/// moves when a renewed key is made readable.
type Stamps = [Option<(u64, i64, i64)>; 2];

pub struct Tls {
    certificate: PathBuf,
    key: PathBuf,
    /// What was last read well, and the files' stamps at the last try.
    loaded: Mutex<(TlsAcceptor, Stamps)>,
}

impl Tls {
    /// Reads the certificate and its key, if they are configured.
    pub fn load(guard: &Guard) -> Result<Option<Self>> {
        let Some((certificate, key)) = guard.tls() else { return Ok(None) };
        let stamps = stamps(certificate, key);
        let loaded = Mutex::new((read(certificate, key)?, stamps));
        Ok(Some(Self { certificate: certificate.into(), key: key.into(), loaded }))
    }

    fn acceptor(&self) -> TlsAcceptor {
        let (acceptor, tried) = &mut *self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        let stamps = stamps(&self.certificate, &self.key);
        if std::mem::replace(tried, stamps) != stamps {
            match read(&self.certificate, &self.key) {
                Ok(renewed) => *acceptor = renewed,
                Err(error) => tracing::warn!("the old certificate stays in use: {error:#}"),
            }
        }
        acceptor.clone()
    }
}

/// Makes the handshake, if there is to be one.
pub async fn secure(stream: TcpStream, tls: Option<&Tls>) -> Result<Stream> {
    Ok(match tls {
        Some(tls) => Box::new(tls.acceptor().accept(stream).await.context("TLS has failed")?),
        None => Box::new(stream),
    })
}

/// For a client that trusts these certificates, or else the system's.
pub fn connector(authorities: Option<&Path>) -> Result<TlsConnector> {
    let certificates = match authorities {
        Some(path) => CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .with_context(|| format!("cannot read `tls_ca` {}", path.display()))?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    match authorities.filter(|_| roots.is_empty()) {
        Some(path) => bail!("`tls_ca` {} holds no certificate in PEM form", path.display()),
        None => ensure!(!roots.is_empty(), "this system trusts no certificates: set `tls_ca`"),
    }
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

#[allow(deprecated, reason = "it has no post-quantum key exchange, but is far lighter to build")]
fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

fn stamps(certificate: &Path, key: &Path) -> Stamps {
    let stamp = |file: std::fs::Metadata| (file.ino(), file.ctime(), file.ctime_nsec());
    [certificate, key].map(|path| path.metadata().ok().map(stamp))
}

fn read(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let name = certificate.display();
    let chain: Vec<_> = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .with_context(|| format!("cannot read `tls_certificate` {name}"))?;
    ensure!(!chain.is_empty(), "`tls_certificate` {name} holds no certificate in PEM form");
    let private = PrivateKeyDer::from_pem_file(key).with_context(|| {
        format!("cannot read an unencrypted key in PEM form from `tls_key` {}", key.display())
    })?;
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, private);
    let config = config.with_context(|| format!("cannot use {name} with {}", key.display()))?;
    Ok(Arc::new(config).into())
}
