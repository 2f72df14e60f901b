//! What the ISDNCC socket and the status page share so that no client can disturb a call: a
//! thread apart from signalling, a bound on clients, and TLS.

mod client_tasks;
mod reserve;
mod tls;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Handle};

pub use client_tasks::ClientTasks;
pub use reserve::DescriptorReserve;
pub use tls::{Tls, connector, secure};

/// After a failure such as a lack of file descriptors, which trying again at once would not cure.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);

/// A client's connection, with or without TLS.
pub type Stream = Box<dyn Duplex>;

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// Starts a thread for tasks that must not delay a call. It lasts as long as the program.
pub fn background(name: &str) -> Result<Handle> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new()
        .name(name.to_owned())
        .spawn(move || runtime.block_on(std::future::pending::<()>()))
        .with_context(|| format!("cannot start the {name} thread"))?;
    Ok(handle)
}

/// The next client. Cancelling this loses none.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    retry_accept(|| listener.accept()).await
}

async fn retry_accept<T, F: Future<Output = std::io::Result<T>>>(accept: impl Fn() -> F) -> T {
    loop {
        match accept().await {
            Ok(client) => return client,
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
