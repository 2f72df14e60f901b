//! The core's task, on loopback.

use tetra::isdncc::{Indication, Primitive, Request, SetupIndication};
use tokio::net::UdpSocket;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use super::speech::{Packet, rtp};
use super::*;
use crate::swmi::Link;
use crate::swmi::sip::relays::Relays;
use crate::swmi::sip::sdp::{Description, Negotiation};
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

fn config(listen: SocketAddr, peer: SocketAddr) -> Sip {
    Sip { listen, peer: Some(peer), ..Sip::default() }
}

#[tokio::test]
async fn a_call_carries_speech_and_is_cleared_when_the_program_stops() {
    let ((peer, peer_sip), (radio, radio_rtp)) = (socket().await, socket().await);
    let (gateway, gateway_rtp) = socket().await;
    let ((to_gateway, mut events), (to_core, from_gateway)) = (mpsc::channel(8), mpsc::channel(8));
    let config = config(address("127.0.0.1:0"), peer_sip);
    let link = Link { to_gateway, from_gateway, problem: Default::default() };
    let task = start(&config, link).await.unwrap();
    assert!(matches!(soon(events.recv()).await, Some(CoreEvent::Up)));

    let setup = SetupIndication::new(gateway_rtp).called_identity("7".parse().ok());
    to_core.send(Primitive::<Indication>::new("g1".parse().unwrap(), setup)).await.unwrap();
    let Some(CoreEvent::Request(Primitive { body: Request::SetupResponse(response), .. })) =
        soon(events.recv()).await
    else {
        panic!("no setup response");
    };
    let (invite, core) = receive(&peer).await;
    let invite = Message::parse(&invite).unwrap();
    assert!(invite.text("Via").contains(&core.to_string()));
    let mut media = Negotiation::new(radio_rtp);
    media.take_offer(Description::parse(&invite.body, core.ip()).unwrap());
    let outer = media.remote().unwrap().address;
    assert_eq!(outer.port() % 2, 0);
    let ok = invite.response(200, "1").with_body("application/sdp", media.answer(false));
    peer.send_to(&ok.to_bytes(), core).await.unwrap();
    soon(events.recv()).await;

    gateway.send_to(&rtp(8, 0, 0, b"hello"), response.rtp).await.unwrap();
    let (packet, source) = receive(&radio).await;
    assert_eq!((&Packet::read(&packet).payload[..], source), (&b"hello"[..], outer));
    radio.send_to(&rtp(8, 0, 0, b"over"), outer).await.unwrap();
    let (packet, source) = receive(&gateway).await;
    assert_eq!((&Packet::read(&packet).payload[..], source), (&b"over"[..], response.rtp));

    drop(to_core);
    while !receive(&peer).await.0.starts_with(b"BYE") {}
    soon(task).await.unwrap();
}

#[tokio::test]
async fn a_port_that_is_taken_is_named() {
    let ((_taken, listen), (_peer, peer)) = (socket().await, socket().await);
    let (to_gateway, from_gateway) = (mpsc::channel(1).0, mpsc::channel(1).1);
    let link = Link { to_gateway, from_gateway, problem: Default::default() };
    let error = start(&config(listen, peer), link).await.unwrap_err();
    assert_eq!(error.to_string(), format!("cannot listen for SIP on {listen}"));
}

#[tokio::test]
async fn a_wildcard_address_is_never_named_to_the_peer() {
    let (_socket, peer) = socket().await;
    let mut relays =
        Relays::new(address("0.0.0.0:5060"), None, Handle::current(), mpsc::channel(1).0);
    let ours = relays.open(&CallId::numbered('s', 1), peer).unwrap();
    assert_eq!((ours.sip, ours.outer.ip()), (address("127.0.0.1:5060"), peer.ip()));
}

#[tokio::test]
async fn a_range_of_ports_runs_out_and_is_used_again() {
    let (_socket, peer) = socket().await;
    // Below the ports that the system hands out, so that it stays free.
    let mut ports = (10_000..30_000).step_by(2).skip(crate::swmi::sip::random() as usize % 9000);
    let port = ports.find(|&port| std::net::UdpSocket::bind((peer.ip(), port)).is_ok()).unwrap();
    let (events, mut ended) = mpsc::channel(1);
    let mut relays = Relays::new(
        address("127.0.0.1:5060"),
        Some((port - 1, port + 1)),
        Handle::current(),
        events,
    );
    let [first, second] = [1, 2].map(|serial| CallId::numbered('s', serial));
    assert_eq!(relays.open(&first, peer).unwrap().outer.port(), port);
    assert!(relays.open(&second, peer).unwrap_err().to_string().contains("`rtp_ports`"));
    relays.close(&first);
    tokio::task::yield_now().await;
    assert_eq!(relays.open(&second, peer).unwrap().outer.port(), port);
    drop(relays);
    assert!(soon(ended.recv()).await.is_none());
}
