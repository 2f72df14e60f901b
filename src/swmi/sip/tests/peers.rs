//! Whether the peer is there, registering with it, and trying another.

use super::*;
use crate::config::sip::{Algorithm, Protocol};
use crate::config::values::Login;
use crate::sip::digest::Fields;

const SECOND: &str = "192.0.2.3:5060";

fn log_in(config: &mut Peering) {
    let username = Parsed("site".to_owned());
    config.login = Some(Login { username, password: PASSWORD.parse().unwrap() });
    config.register = true;
}

fn challenge(request: &Message, status: u16, fields: &str) -> Message {
    let name = if status == 401 { "WWW-Authenticate" } else { "Proxy-Authenticate" };
    reply(request, status).with(name, format!(r#"Digest realm="r", qop="auth", {fields}"#))
}

impl Bench {
    fn problem(&self) -> String {
        self.core.agent.problem().unwrap_or_default()
    }

    /// Challenges our REGISTER, and answers the next with `status`. Returns that one.
    #[track_caller]
    fn answer_register(&mut self, status: u16, seconds: u32) -> Message {
        let first = self.request("REGISTER");
        self.peer(&challenge(&first, 401, r#"nonce="n", algorithm=SHA-256"#));
        let second = self.request("REGISTER");
        let proof = Fields::parse(second.text("Authorization")).unwrap();
        assert_eq!((proof.algorithm, &*proof.get("username")), (Algorithm::Sha256, "site"));
        assert!(proof.proves("REGISTER", &PASSWORD.parse().unwrap()));
        let contacts =
            format!("<sip:other@x>;expires=9, {};expires={seconds}", first.text("Contact"));
        self.peer(&second.response(status, "r").with("Contact", contacts));
        second
    }
}

#[test]
fn a_peer_that_has_never_been_heard_is_down() {
    let mut bench = Bench::unheard(|_| {});
    bench.dead.push(address(PEER));
    bench.wait(100.0);
    assert!(!bench.up && bench.problem().ends_with("192.0.2.2:5062 does not answer"));
    bench.dead.clear();
    bench.wait(2.0);
    assert!(bench.up);
}

#[test]
fn a_peer_that_falls_silent_is_down_within_15_s_and_until_it_answers() {
    for tenths in 0..80 {
        let mut bench = Bench::new();
        bench.wait(100.0 + f64::from(tenths) / 10.0);
        bench.is_alive = false;
        bench.wait(5.9);
        assert!(bench.up, "one lost OPTIONS is no outage");
        bench.wait(9.0);
        assert!(!bench.up);
        let options = bench.request("OPTIONS");
        bench.peer(&reply(&options, 501));
        assert!(bench.up);
    }
}

#[test]
fn a_silent_peer_gets_no_new_call_and_its_old_ones_end_within_a_minute() {
    let mut bench = Bench::new();
    bench.connect(&invite());
    bench.dead.push(address(PEER));
    bench.wait(15.0);
    bench.gateway("g1", "setup_indication", json!({"called_identity": "1", "rtp": GATEWAY_RTP}));
    bench.told("release_request", json!({"call": "g1", "isdn_cause": 38}));
    bench.assert_quiet();
    bench.wait(45.0);
    bench.told("release_request", json!({"call": "s1", "isdn_cause": 102}));
}

#[test]
fn the_gateway_is_up_while_it_is_registered_and_leaves_when_it_stops() {
    let mut bench = Bench::with(log_in);
    assert!(!bench.up);
    let register = bench.answer_register(200, 300);
    assert_eq!(
        (register.uri(), register.text("To")),
        ("sip:192.0.2.2:5062", "<sip:site@192.0.2.2:5062>")
    );
    assert!(bench.up);
    bench.wait(149.9);
    bench.assert_quiet();
    bench.wait(0.1);
    assert_eq!(bench.answer_register(200, 300).call_id(), register.call_id());

    // The registrar sends calls to our Contact, and is not asked for our password.
    let to_contact = with_sdp(request("INVITE", "gateway", 1), "").replacing("To", "<sip:302@x>");
    bench.ask(&to_contact, 100);
    bench.told("setup_request", json!({"called_numbers": ["302"]}));
    bench.core.agent.stop(bench.now);
    bench.collect();
    bench.response(503);
    assert_eq!(bench.answer_register(200, 0).text("Expires"), "0");
    assert!(!bench.core.agent.is_busy());
}

#[test]
fn a_refused_login_is_named_and_tried_again_slowly() {
    let mut bench = Bench::with(log_in);
    bench.answer_register(403, 0);
    assert!(!bench.up && bench.problem().ends_with("it refuses the `login` with 403"));
    bench.wait(29.9);
    bench.assert_quiet();
    bench.wait(0.1);
    let brief = bench.request("REGISTER");
    bench.peer(&reply(&brief, 423).with("Min-Expires", 600));
    assert_eq!(bench.answer_register(200, 600).text("Expires"), "600");
    assert!(bench.up);
}

#[test]
fn the_registration_is_renewed_when_the_peer_or_the_connection_comes_back() {
    let mut bench = Bench::with(|config| {
        log_in(config);
        config.protocol = Protocol::Tcp;
    });
    bench.answer_register(200, 3600);
    bench.core.agent.handle_closed(bench.now, address(PEER));
    bench.wait(2.0);
    bench.answer_register(200, 3600);
    bench.dead.push(address(PEER));
    bench.wait(20.0);
    bench.dead.clear();
    bench.wait(2.0);
    bench.answer_register(200, 3600);
    bench.assert_quiet();
}

#[test]
fn a_request_is_repeated_over_tcp_only_after_its_connection_has_failed() {
    let mut bench = Bench::with(|config| config.protocol = Protocol::Tcp);
    bench.connect(&invite());
    bench.release("s1", 16);
    let bye = bench.request("BYE");
    bench.wait(5.0);
    bench.assert_quiet();
    bench.core.agent.handle_unreachable(bench.now, address(PEER), "it is refused");
    assert!(bench.problem().ends_with("does not answer: it is refused"));
    bench.wait(0.5);
    assert_eq!(bench.request("BYE"), bye);
    bench.peer(&reply(&bye, 200));
    bench.assert_finished();
}

#[test]
fn stale_nonces_and_two_realms_are_answered_but_not_for_ever() {
    let mut bench = Bench::with(log_in);
    bench.answer_register(200, 300);
    let mut invite = bench.offer(json!({}));
    for (status, nonce) in [(407, "a"), (407, "b"), (401, "c"), (401, "d")] {
        bench.peer(&challenge(&invite, status, &format!(r#"nonce="{nonce}", stale=TRUE"#)));
        bench.request("ACK");
        invite = bench.request("INVITE");
    }
    let nonces = |name| invite.all(name).map(|it| Fields::parse(it).unwrap().get("nonce"));
    assert_eq!(
        nonces("Proxy-Authorization").chain(nonces("Authorization")).collect::<String>(),
        "bd"
    );
    bench.peer(&challenge(&invite, 401, r#"nonce="e", stale=true"#));
    bench.told("release_request", json!({"isdn_cause": 21}));
}

#[test]
fn a_challenge_to_our_bye_is_answered() {
    let mut bench = Bench::with(log_in);
    bench.answer_register(200, 300);
    bench.connect(&invite());
    bench.release("s1", 16);
    let bye = bench.request("BYE");
    bench.peer(&challenge(&bye, 407, r#"nonce="n""#));
    let again = bench.request("BYE");
    assert!(again.has_credentials() && again.sequence() > bye.sequence());
}

#[test]
fn a_call_goes_to_the_next_peer_after_a_503_or_silence_and_not_after_a_486() {
    let two = || Bench::with(|config| config.peer.push(address(SECOND).into()));
    for status in [Some(503), None] {
        let mut bench = two();
        let first = bench.offer(json!({}));
        match status {
            Some(status) => bench.peer(&reply(&first, status)),
            None => bench.wait(3.0),
        }
        bench.turn_to(SECOND);
        let second = bench.request("INVITE");
        assert_eq!(second.uri(), "sip:T1105@192.0.2.3:5060");
        bench.peer(&with_sdp(second.response(200, "second"), ""));
        bench.request("ACK");
        bench.told("complete_request", json!({}));
    }
    let mut bench = two();
    let invite = bench.offer(json!({}));
    bench.peer(&reply(&invite, 486));
    bench.told("release_request", json!({"cause": 2}));
    assert!(bench.elsewhere.is_empty());
}

#[test]
fn the_registration_moves_to_a_peer_that_answers() {
    let mut bench = Bench::with(|config| {
        log_in(config);
        config.peer.push(address(SECOND).into());
    });
    bench.answer_register(200, 3600);
    bench.dead.push(address(PEER));
    bench.wait(14.0);
    bench.turn_to(SECOND);
    bench.answer_register(200, 3600);
    assert!(bench.up);
    bench.offer(json!({}));
}

#[test]
fn a_call_outlives_the_address_that_a_name_had() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    let moved =
        || Ok(vec![Target { address: address(SECOND), name: Some("example.org".to_owned()) }]);
    bench.core.agent.set_peers(bench.now, moved());
    bench.ask(&within(&ok, "BYE", 2), 200);
    bench.told("release_request", json!({}));
    bench.core.agent.set_peers(bench.now, moved());
    bench.ask(&invite(), 403);
    bench.source = address(SECOND);
    assert_eq!(bench.offer(json!({})).uri(), "sip:T1105@example.org");
}

#[test]
fn behind_nat_only_the_public_address_is_written() {
    let mut bench =
        Bench::with(|config| config.public_address = "198.51.100.1".parse().ok().map(Parsed));
    let invite = String::from_utf8(bench.offer(json!({"calling_number": "1"})).to_bytes()).unwrap();
    assert!(invite.contains("c=IN IP4 198.51.100.1") && !invite.contains("192.0.2.1"), "{invite}");
}

#[test]
fn a_core_is_granted_two_minutes_and_can_be_asked_for_sha_256() {
    let mut bench = Bench::with(|config| {
        (config.peer, config.password) = (Vec::new(), PASSWORD.parse().ok());
        config.digest = Algorithm::Sha256;
    });
    let asked = bench.ask(&register(1), 401);
    bench.ask(&authorize(register(2), &asked, PASSWORD), 401);
    let login = Login { username: Parsed("core".to_owned()), password: PASSWORD.parse().unwrap() };
    let fields = Fields::parse(asked.text("WWW-Authenticate")).unwrap();
    assert_eq!(fields.algorithm, Algorithm::Sha256);
    let proof = fields.answer(&login, "REGISTER", register(3).uri()).unwrap();
    let ok = bench.ask(&register(3).replacing("Expires", 3600).with("Authorization", proof), 200);
    assert!(ok.text("Contact").ends_with(";expires=120") && ok.text("Expires") == "120");
}

#[test]
fn a_peer_that_takes_each_proof_once_may_also_want_a_longer_session() {
    let mut bench = Bench::with(log_in);
    bench.answer_register(200, 300);
    let mut invite = bench.offer(json!({}));
    for (status, nonce) in [(407, "a"), (422, ""), (407, "b"), (422, ""), (407, "c")] {
        let longer = invite.number("Session-Expires").unwrap() * 2;
        bench.peer(&match status {
            407 => challenge(&invite, 407, &format!(r#"nonce="{nonce}""#)),
            _ => reply(&invite, 422).with("Min-SE", longer),
        });
        bench.request("ACK");
        invite = bench.request("INVITE");
        assert_eq!(invite.has_credentials(), status == 407);
    }
}

#[test]
fn the_time_that_is_granted_is_found_in_a_contact_that_the_registrar_has_changed() {
    for contacts in [
        "<sip:gateway@192.0.2.1;transport=udp>;expires=9,<sip:gateway@198.51.100.1:61>;expires=40",
        "<sip:gateway@192.0.2.1:5060;x=1>;expires=40, <sip:gateway@192.0.2.9>;expires=90",
        "<sip:other@192.0.2.1:5060>;expires=90, sip:gateway@198.51.100.1:61;expires=40",
    ] {
        let mut bench = Bench::with(log_in);
        let register = bench.request("REGISTER");
        bench.peer(&register.response(200, "r").with("Contact", contacts));
        bench.wait(19.9);
        bench.assert_quiet();
        bench.wait(0.1);
        bench.request("REGISTER");
    }
}

#[test]
fn a_call_to_our_account_has_its_number_in_another_header() {
    for (user, called) in [("site", Some("302")), ("301", Some("301")), ("other", None)] {
        let mut bench = Bench::with(log_in);
        bench.answer_register(200, 300);
        bench.ask(&with_sdp(request("INVITE", user, 1), "").replacing("To", "<sip:302@x>"), 100);
        match called {
            Some(called) => bench.told("setup_request", json!({"called_numbers": [called]})),
            None => _ = bench.response(404),
        }
    }
}

#[test]
fn an_international_number_is_marked_as_a_telephone_number_and_options_have_a_contact() {
    let mut bench = Bench::with(|config| {
        log_in(config);
        config.from_user = Some("+4930555000".to_owned());
    });
    assert_eq!(bench.answer_register(200, 300).text("To"), "<sip:+4930555000@192.0.2.2:5062>");
    bench.is_alive = false;
    bench.wait(8.0);
    assert_eq!(bench.request("OPTIONS").text("Contact"), "<sip:gateway@192.0.2.1:5060>");
    let invite = bench.offer(json!({"calling_number": "+4940555"}));
    assert_eq!(invite.uri(), "sip:T1105@192.0.2.2:5062");
    assert_eq!(invite.text("P-Asserted-Identity"), "<sip:+4940555@192.0.2.2:5062;user=phone>");
}
