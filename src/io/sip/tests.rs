use super::*;

#[test]
fn a_wildcard_address_is_never_named_to_the_peer() {
    let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let local = local_address("0.0.0.0:5060".parse().unwrap(), peer.local_addr().unwrap());
    assert_eq!(local.unwrap().to_string(), "127.0.0.1:5060");
}
