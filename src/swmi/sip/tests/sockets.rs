//! The core's task, on loopback.

use tetra::isdncc::{Indication, Primitive, SetupIndication};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::*;
use crate::ports::rtp::Rtcp;
use crate::swmi::Link;
use crate::swmi::sip::start;

async fn socket() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(20), future).await.unwrap()
}

async fn receive(socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut buffer = [0; 2048];
    let (length, source) = soon(socket.recv_from(&mut buffer)).await.unwrap();
    (buffer[..length].to_vec(), source)
}

fn start_core(listen: SocketAddr, peer: SocketAddr, link: Link) -> anyhow::Result<JoinHandle<()>> {
    let peering = Peering { peer: vec![peer.into()], ..Peering::default() };
    start(&Sip { listen, peering, ..Sip::default() }, Config::default().gateway.network(), link)
}

#[tokio::test]
async fn a_call_connects_its_stream_and_is_cleared_when_the_program_stops() {
    let (peer, peer_sip) = socket().await;
    let (radio_rtp, gateway_rtp) = (address("127.0.0.1:7000"), address("127.0.0.1:6000"));
    let ((to_gateway, mut events), (to_core, from_gateway)) = (mpsc::channel(8), mpsc::channel(8));
    let link = Link::new(to_gateway, from_gateway);
    let task = start_core(address("127.0.0.1:0"), peer_sip, link).unwrap();
    let (options, core) = receive(&peer).await;
    peer.send_to(&reply(&Message::parse(&options).unwrap(), 200).to_bytes(), core).await.unwrap();
    assert!(matches!(soon(events.recv()).await, Some(CoreEvent::Up)));

    let setup = SetupIndication::new(gateway_rtp).called_identity("7".parse().ok());
    to_core.send(Primitive::<Indication>::new("g1".parse().unwrap(), setup)).await.unwrap();
    soon(events.recv()).await;
    let (invite, core) = receive(&peer).await;
    let invite = Message::parse(&invite).unwrap();
    assert!(invite.text("Via").contains(&core.to_string()));
    assert!(invite.body.contains("m=audio 6000 "));
    let answer = sdp("8", "").replace("192.0.2.2", "127.0.0.1");
    let ok = invite.response(200, "1").with_body("application/sdp", answer);
    peer.send_to(&ok.to_bytes(), core).await.unwrap();
    soon(events.recv()).await;

    let connect = StreamCommand::Connect(Remote {
        either_law: true,
        rtcp: Rtcp::next_port(radio_rtp),
        ..Remote::pcma(radio_rtp)
    });
    assert!(matches!(soon(events.recv()).await, Some(CoreEvent::Stream(_, c)) if c == connect));

    drop(to_core);
    while !receive(&peer).await.0.starts_with(b"BYE") {}
    soon(task).await.unwrap();
}

#[tokio::test]
async fn a_port_that_is_taken_is_named() {
    let ((_taken, listen), (_peer, peer)) = (socket().await, socket().await);
    let (to_gateway, from_gateway) = (mpsc::channel(1).0, mpsc::channel(1).1);
    let link = Link::new(to_gateway, from_gateway);
    let error = start_core(listen, peer, link).unwrap_err();
    assert_eq!(error.to_string(), format!("cannot listen for SIP on {listen}"));
}
