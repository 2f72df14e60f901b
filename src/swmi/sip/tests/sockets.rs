//! The core's task, on loopback.

use tetra::isdncc::{Indication, Primitive, SetupIndication};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;

use super::*;
use crate::swmi::Link;
use crate::swmi::sip::sdp::{Description, Negotiation};
use crate::swmi::sip::{Listen, start};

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

fn config(listen: SocketAddr, peer: SocketAddr) -> Sip {
    Sip { listen, peer: Some(peer), ..Sip::default() }
}

#[tokio::test]
async fn a_call_connects_its_stream_and_is_cleared_when_the_program_stops() {
    let (peer, peer_sip) = socket().await;
    let (radio_rtp, gateway_rtp) = (address("127.0.0.1:7000"), address("127.0.0.1:6000"));
    let ((to_gateway, mut events), (to_core, from_gateway)) = (mpsc::channel(8), mpsc::channel(8));
    let config = config(address("127.0.0.1:0"), peer_sip);
    let link = Link::new(to_gateway, from_gateway);
    let task = start(&config, link).await.unwrap();
    assert!(matches!(soon(events.recv()).await, Some(CoreEvent::Up)));

    let setup = SetupIndication::new(gateway_rtp).called_identity("7".parse().ok());
    to_core.send(Primitive::<Indication>::new("g1".parse().unwrap(), setup)).await.unwrap();
    soon(events.recv()).await;
    let (invite, core) = receive(&peer).await;
    let invite = Message::parse(&invite).unwrap();
    assert!(invite.text("Via").contains(&core.to_string()));
    let mut media = Negotiation::new(radio_rtp.ip());
    media.set_port(radio_rtp.port());
    media.take_offer(Description::parse(&invite.body, core.ip()).unwrap());
    assert_eq!(media.remote().unwrap().address, gateway_rtp);
    let ok = invite.response(200, "1").with_body("application/sdp", media.answer(false));
    peer.send_to(&ok.to_bytes(), core).await.unwrap();
    soon(events.recv()).await;

    let connect = StreamCommand::Connect(Remote {
        either_law: true,
        events: Some(101),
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
    let error = start(&config(listen, peer), link).await.unwrap_err();
    assert_eq!(error.to_string(), format!("cannot listen for SIP on {listen}"));
}

#[tokio::test]
async fn a_wildcard_address_is_never_named_to_the_peer() {
    let (_socket, peer) = socket().await;
    let local = Listen(address("0.0.0.0:5060")).sip_address(peer).unwrap();
    assert_eq!(local, address("127.0.0.1:5060"));
}
