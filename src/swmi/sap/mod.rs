//! The ISDNCC socket: primitives as lines of JSON over TCP, for one core at a time.

mod acceptor;
mod codec;
mod connection;
#[cfg(fuzzing)]
pub mod fuzz;
mod lines;

use anyhow::{Result, anyhow};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::Link;
use crate::config::sap::Sap;
use crate::ports::core::CoreEvent;
use acceptor::{Acceptor, Client};
use connection::Connection;

pub async fn start(settings: &Sap, link: Link) -> Result<JoinHandle<()>> {
    let acceptor = Acceptor::open(&settings.guard()).await?;
    tracing::info!("waiting for a core on {}", settings.listen);
    Ok(tokio::spawn(serve(acceptor, link)))
}

async fn serve(mut acceptor: Acceptor, mut link: Link) {
    let mut successor = None;
    loop {
        let Some(client) = next_core(successor.take(), &mut acceptor, &mut link).await else {
            return;
        };
        let peer = client.peer;
        tracing::info!(%peer, "a core has connected");
        _ = link.to_gateway.send(CoreEvent::Up).await;
        // A core that has been welcomed gets every call, so the gateway must know of it first.
        until_handled(&link.to_gateway).await;
        let mut core = Connection::new(client);
        let reason = loop {
            tokio::select! {
                outcome = core.step(&mut link) => match outcome {
                    Ok(true) => {}
                    Ok(false) => return core.close().await,
                    Err(reason) => break reason,
                },
                second = acceptor.next() => {
                    if second.displaces(core.has_sent_message()) {
                        break anyhow!("{} has taken its place", successor.insert(second).peer);
                    }
                    acceptor.refuse_second(second);
                }
            }
        };
        drop(core);
        tracing::warn!(%peer, "the core is gone: {reason:#}");
        _ = link.to_gateway.send(CoreEvent::Down).await;
    }
}

/// Waits until the gateway has handled every event that was sent to it. It shares this thread, and
/// handles an event before it yields, so an empty queue shows that.
async fn until_handled(to_gateway: &mpsc::Sender<CoreEvent>) {
    drop(to_gateway.reserve_many(to_gateway.max_capacity()).await);
}

/// Waits for a core, unless the gateway stops first. What the gateway still says to the last core
/// is thrown away, since the next may well use the same names for its calls.
async fn next_core(
    successor: Option<Client>,
    acceptor: &mut Acceptor,
    link: &mut Link,
) -> Option<Client> {
    let Link { to_gateway, from_gateway, .. } = link;
    let ready = async {
        // After this, the gateway has nothing more for the last core.
        until_handled(to_gateway).await;
        match successor {
            Some(client) => client,
            None => acceptor.next().await,
        }
    };
    let client = tokio::select! {
        client = ready => client,
        () = async { while from_gateway.recv().await.is_some() {} } => return None,
    };
    while from_gateway.try_recv().is_ok() {}
    Some(client)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tetra::isdncc::{ErrorIndication, Primitive};
    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
    use tokio::net::TcpStream;

    use super::*;

    #[tokio::test]
    async fn a_core_that_returns_at_once_gets_nothing_meant_for_the_last() {
        let mut settings = Sap::default();
        settings.listen.set_port(0);
        let acceptor = Acceptor::open(&settings.guard()).await.unwrap();
        let address = acceptor.listener.local_addr().unwrap();
        let ((to_gateway, mut events), (gateway, from_gateway)) =
            (mpsc::channel(8), mpsc::channel(8));
        tokio::spawn(serve(acceptor, Link::new(to_gateway, from_gateway)));
        let say = |call: &str| {
            let primitive =
                Primitive::new(call.parse().unwrap(), ErrorIndication::new(String::new()));
            gateway.try_send(primitive).unwrap();
        };

        drop(TcpStream::connect(address).await.unwrap());
        assert!(matches!(events.recv().await, Some(CoreEvent::Up)));
        let mut second = BufReader::new(TcpStream::connect(address).await.unwrap()).lines();
        // A gateway that is behind, and does not know of the change yet.
        tokio::time::sleep(Duration::from_millis(50)).await;
        say("old");
        assert!(matches!(events.recv().await, Some(CoreEvent::Down)));
        say("old");
        assert!(matches!(events.recv().await, Some(CoreEvent::Up)));
        say("new");
        let first = second.next_line().await.unwrap().unwrap();
        assert!(first.contains(r#""call":"new""#), "{first}");
    }

    #[tokio::test]
    async fn a_core_is_welcomed_only_when_the_gateway_knows_of_it() {
        let mut settings = Sap::default();
        settings.listen.set_port(0);
        let acceptor = Acceptor::open(&settings.guard()).await.unwrap();
        let mut core = TcpStream::connect(acceptor.listener.local_addr().unwrap()).await.unwrap();
        let ((to_gateway, mut events), (_gateway, from_gateway)) =
            (mpsc::channel(8), mpsc::channel(8));
        tokio::spawn(serve(acceptor, Link::new(to_gateway, from_gateway)));
        core.write_all(b"{\"primitive\":\"hello\",\"version\":1}\n").await.unwrap();
        let mut lines = BufReader::new(core).lines();
        assert!(tokio::time::timeout(Duration::from_millis(50), lines.next_line()).await.is_err());
        assert!(matches!(events.recv().await, Some(CoreEvent::Up)));
        assert!(lines.next_line().await.unwrap().unwrap().contains("welcome"));
    }
}
