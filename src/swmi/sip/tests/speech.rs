//! What is agreed for SRTP and RTCP.

use super::*;
use crate::ports::rtp::{Crypto, Rtcp, Srtp, Suite};

fn offering(message: Message, profile: &str, lines: &[&str]) -> Message {
    let attributes: String = lines.iter().map(|line| format!("a={line}\r\n")).collect();
    message.with_body("application/sdp", sdp("8", &attributes).replace("RTP/AVP", profile))
}

fn line(crypto: Crypto) -> String {
    format!("crypto:{}", crypto.to_sdp())
}

fn key_in(message: &Message) -> Crypto {
    let mut keys = message.body.lines().filter_map(|line| line.strip_prefix("a=crypto:"));
    keys.next_back().filter(|_| keys.next().is_none()).unwrap().parse().unwrap()
}

fn secure() -> Bench {
    Bench::with(|config| config.srtp = Some(true))
}

#[test]
fn the_first_usable_key_of_an_offer_is_answered_under_its_tag_and_profile() {
    let theirs = Crypto::generate(5, Suite::Sha1_32);
    let lines = ["crypto:4 AEAD_AES_256_GCM inline:AAAA", &line(theirs)];
    for profile in ["RTP/SAVP", "RTP/AVP"] {
        let mut bench = secure();
        let ok = bench.connect(&offering(request("INVITE", "1", 1), profile, &lines));
        let ours = key_in(&ok);
        assert!(ok.body.contains(&format!("m=audio 6000 {profile} 8")));
        assert!((ours.tag, ours.suite) == (5, Suite::Sha1_32) && !ours.has_key_of(&theirs));
        assert_eq!(bench.route.unwrap().srtp, Some(Srtp { ours, theirs }));

        let theirs = Crypto::generate(5, Suite::Sha1_32);
        let again = bench.ask(&offering(within(&ok, "UPDATE", 2), profile, &[&line(theirs)]), 200);
        assert_eq!(again.body, ok.body);
        bench.ask(&offering(within(&ok, "UPDATE", 3), "RTP/AVP", &[]), 488);
        assert_eq!(bench.route.unwrap().srtp, Some(Srtp { ours, theirs }));
    }
}

#[test]
fn with_srtp_no_call_goes_on_in_the_clear() {
    let refusal = secure().ask(&invite(), 488);
    assert!(refusal.text("Warning").contains("a=crypto"));

    let mut bench = secure();
    let invite = bench.offer(json!({}));
    assert!(invite.body.contains("m=audio 6000 RTP/SAVP 8 0 101"));
    assert!(!key_in(&invite).has_key_of(&key_in(&secure().offer(json!({})))));
    bench.peer(&with_sdp(reply(&invite, 200), ""));
    bench.told("release_request", json!({"isdn_cause": 65}));
    assert_eq!(bench.route, None);
}

#[test]
fn without_srtp_a_key_is_ignored_unless_the_peer_insists() {
    let key = line(Crypto::generate(1, Suite::Sha1_80));
    Bench::new().ask(&offering(request("INVITE", "1", 1), "RTP/SAVP", &[&key]), 488);
    let mut bench = Bench::new();
    let ok = bench.connect(&offering(request("INVITE", "1", 1), "RTP/AVP", &[&key]));
    assert!(!ok.body.contains("crypto") && bench.route.unwrap().srtp.is_none());
}

#[test]
fn reports_go_to_the_host_of_the_speech_at_the_port_that_it_names() {
    let at = |port| Rtcp::Separate(SocketAddr::new(address(PEER).ip(), port));
    for (lines, rtcp) in [
        (&[][..], at(7001)),
        (&["rtcp:9001 IN IP4 192.0.2.66"], at(9001)),
        (&["rtcp:9", "rtcp-mux"], Rtcp::Multiplexed),
    ] {
        let mut bench = Bench::new();
        let ok = bench.connect(&offering(request("INVITE", "1", 1), "RTP/AVP", lines));
        assert_eq!(bench.route.unwrap().rtcp, Some(rtcp));
        assert_eq!(ok.body.contains("a=rtcp-mux"), rtcp == Rtcp::Multiplexed);
    }
}
