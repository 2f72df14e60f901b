//! Telephones that register with the gateway.

use md5::{Digest, Md5};

use super::*;

const PHONES: &str = "phones = { 201 = 'secret-201', 202 = 'secret-202' }";

fn md5(parts: &[&str]) -> String {
    Md5::digest(parts.join(":")).iter().map(|octet| format!("{octet:02x}")).collect()
}

impl Rig {
    /// Sends a request, and sends it again with the password of the telephone `number`.
    fn prove(&mut self, dialog: &mut Dialog, method: &str, number: &str) {
        let body = if method == "INVITE" { dialog.sdp("") } else { String::new() };
        self.request(dialog, method, "", &body);
        let challenge = self.message("401");
        let nonce = challenge.text("WWW-Authenticate").split('"').nth(3).unwrap();
        let secret = md5(&[number, "tetra-isdn", &format!("secret-{number}")]);
        let proof = md5(&[&secret, nonce, &md5(&[method, &dialog.uri])]);
        let header = format!(
            "Authorization: Digest username=\"{number}\", realm=\"tetra-isdn\", nonce=\"{nonce}\", \
             uri=\"{}\", response=\"{proof}\"\r\n",
            dialog.uri
        );
        self.request(dialog, method, &header, &body);
    }

    fn register(&mut self, line: usize, number: &str) {
        self.prove(&mut phone(line, number, number), "REGISTER", number);
        self.message("200");
    }

    /// A call from telephone 201 to a radio.
    fn active_from_phone(&mut self, line: usize) -> (Dialog, String) {
        let mut call = phone(line, "201", DDI);
        self.prove(&mut call, "INVITE", "201");
        let name = self.answer(&mut call, "duplex");
        (call, name)
    }

    /// The outcome of a REFER so far.
    fn last_notify(&mut self) -> String {
        let bodies =
            std::iter::from_fn(|| self.find("NOTIFY").map(|_| self.message("NOTIFY").body));
        bodies.last().unwrap().trim().to_owned()
    }
}

fn phone(line: usize, number: &str, called: &str) -> Dialog {
    Dialog::new(line, &format!("127.0.0.{number}:5060"), &format!("<sip:{number}@site>"), called)
}

#[test]
fn a_telephone_is_who_its_password_says() {
    let mut rig = Rig::new("", &[PHONES]);
    let mut call = Dialog::new(0, "127.0.0.202:5060", "<sip:201@site>", DDI);
    rig.prove(&mut call, "INVITE", "202");
    rig.want("setup_indication", json!({ "calling_number": "202" }));
    rig.prove(&mut phone(0, "203", DDI), "INVITE", "203");
    rig.message("403");
    assert!(!rig.has("setup_indication"));
}

#[test]
fn a_number_goes_to_its_telephone_and_any_other_to_the_carrier() {
    let carrier = format!("{CARRIER}\nnumbers = 'e164'");
    let both = format!("{carrier}\n{PHONES}");
    for (lines, own, other) in
        [(&[&carrier, PHONES][..], 1, 0), (&[PHONES, &carrier], 0, 1), (&[&both], 0, 0)]
    {
        let mut rig = Rig::new("", lines);
        rig.register(own, "201");
        assert_eq!(rig.gateway.snapshot(rig.now).lines[own].phones, ["201"]);
        for (number, line, at, from) in [
            ("201", own, "127.0.0.201:5060", "<sip:30555105@"),
            (OUTSIDE, other, PEER, "<sip:+4930555105@"),
        ] {
            rig.dial(number, json!({}));
            let call = rig.ringing();
            assert_eq!((call.0.line, call.0.at), (line, address(at)));
            assert!(call.1.text("From").starts_with(from));
            rig.respond(&call, 486, &[]);
            rig.want("release_indication", json!({ "isdn_cause": 17 }));
        }
        rig.dial("202", json!({}));
        rig.want("release_indication", json!({ "isdn_cause": 20 }));
        rig.assert_idle();
    }
}

#[test]
fn without_a_carrier_other_numbers_do_not_exist() {
    let mut rig = Rig::new("", &[PHONES]);
    rig.dial(OUTSIDE, json!({}));
    rig.want("release_indication", json!({ "isdn_cause": 1 }));
    assert!(rig.records[0].refusal.as_ref().unwrap().contains("none of the `phones`"));
}

#[test]
fn a_telephone_is_reached_while_the_carrier_of_its_line_is_down() {
    let mut rig = Rig::new("", &["peer = '127.0.0.8:5060'\nphones.201 = 'secret-201'"]);
    rig.register(0, "201");
    assert!(!rig.gateway.snapshot(rig.now).lines[0].up);
    rig.dial("201", json!({}));
    rig.ringing();
}

#[test]
fn an_emergency_call_passes_numbers_that_cannot_be_reached() {
    let settings = "emergency = { numbers = ['112'], to = ['0895550001', '202', '201'] }";
    let mut rig = Rig::new(settings, &[PHONES]);
    rig.register(0, "201");
    rig.dial("112", json!({}));
    assert_eq!(rig.ringing().0.at, address("127.0.0.201:5060"));
}

#[test]
fn an_emergency_call_clears_a_call_only_on_a_line_that_can_take_it() {
    let settings = "emergency = { numbers = ['112'], pre_empt = true }";
    let mut rig = Rig::new(settings, &[&format!("{CARRIER}\nchannels = 1"), PHONES]);
    rig.active_from_phone(1);
    let (_, on_carrier) = rig.active("duplex");
    rig.dial("112", json!({}));
    rig.want("release_indication", json!({ "call": on_carrier, "isdn_cause": 8 }));
    assert!(rig.ringing().1.uri().starts_with("sip:112@") && !rig.has("release_indication"));
}

#[test]
fn a_telephone_forwards_a_call_to_any_line_and_any_number_that_is_not_barred() {
    let mut rig = Rig::new("access.barred_prefixes = ['0900']", &[PHONES, CARRIER]);
    rig.register(0, "201");
    let forward = |rig: &mut Rig, to: &str| {
        let call = rig.ringing();
        rig.respond(&call, 302, &[("Contact", &format!("<sip:{to}@site>"))]);
    };
    rig.dial("201", json!({}));
    forward(&mut rig, "09005550100");
    rig.want("release_indication", json!({}));

    rig.dial("201", json!({}));
    (0..6).for_each(|_| forward(&mut rig, "201"));
    rig.want("release_indication", json!({}));
    rig.primitives.clear();

    rig.dial("201", json!({}));
    forward(&mut rig, OUTSIDE);
    rig.want("notify_indication", json!({ "notification": "forwarded", "number": OUTSIDE }));
    let call = rig.ringing();
    assert!(call.0.line == 1 && call.1.text("Diversion").starts_with("<sip:201@"));
    rig.respond(&call, 200, &[]);
    rig.want("complete_indication", json!({}));
}

#[test]
fn a_call_that_is_forwarded_to_a_full_line_has_its_record() {
    let mut rig = Rig::new("", &[&format!("{CARRIER}\nchannels = 1"), PHONES]);
    rig.register(1, "201");
    rig.active("duplex");
    rig.dial("201", json!({}));
    let call = rig.ringing();
    rig.respond(&call, 302, &[("Contact", &format!("<sip:{OUTSIDE}@site>"))]);
    rig.want("release_indication", json!({ "isdn_cause": 34 }));
    assert_eq!((rig.records.len(), rig.gateway.snapshot(rig.now).calls.len()), (1, 1));
}

#[test]
fn an_emergency_call_that_finds_its_line_full_goes_on_to_a_number_on_another() {
    let emergency = "emergency = { numbers = [112], to = ['0891', '0892', 201], pre_empt = false }";
    let mut rig = Rig::new(emergency, &[&format!("{CARRIER}\nchannels = 1"), PHONES]);
    rig.register(1, "201");
    rig.active("duplex");
    rig.dial("112", json!({}));
    rig.wait(6100);
    let call = rig.ringing();
    assert!(call.0.line == 1 && rig.find("INVITE").is_none());
    rig.respond(&call, 200, &[]);
    rig.want("complete_indication", json!({ "call": "out" }));
}

#[test]
fn a_telephone_transfers_a_call_whether_or_not_it_waits_for_the_answer() {
    for waits in [true, false] {
        let mut rig = Rig::new("", &[PHONES]);
        rig.register(0, "202");
        let (mut first, name) = rig.active_from_phone(0);
        rig.request(&mut first, "REFER", "Refer-To: <sip:202@site>\r\n", "");
        let mut second = rig.ringing();
        assert!(second.1.text("From").starts_with("<sip:30555105@"));
        if !waits {
            rig.request(&mut first, "BYE", "", "");
        }
        rig.respond(&second, 200, &[]);
        rig.want("notify_indication", json!({ "notification": "forwarded", "number": "202" }));
        if waits {
            assert_eq!(rig.last_notify(), "SIP/2.0 200 OK");
            assert_eq!(rig.take("BYE").1, first.at);
        }
        rig.wait(100);
        assert!(rig.packets.iter().any(|packet| packet.0 == second.0.media()));
        assert!(rig.packets.iter().all(|packet| packet.0 != first.media()));
        assert!(!rig.has("release_indication"));
        rig.request(&mut second.0, "BYE", "", "");
        rig.want("release_indication", json!({ "call": name }));
        rig.assert_idle();
    }
}

#[test]
fn a_transfer_that_fails_leaves_the_call_with_the_telephone_if_it_is_still_there() {
    let mut rig = Rig::new("", &[PHONES, CARRIER]);
    let (mut call, _) = rig.active_from_phone(0);
    let refer = |rig: &mut Rig, call: &mut Dialog, to: &str| {
        rig.request(call, "REFER", &format!("Refer-To: <sip:{to}@site>\r\n"), "");
    };
    refer(&mut rig, &mut call, OUTSIDE);
    assert_eq!(rig.last_notify(), "SIP/2.0 403 Forbidden", "that is on another line");
    refer(&mut rig, &mut call, "202");
    assert!(rig.last_notify().starts_with("SIP/2.0 480"));
    rig.messages.clear();
    rig.register(0, "202");
    for hangs_up in [false, true] {
        assert!(!rig.has("release_indication"));
        refer(&mut rig, &mut call, "202");
        let second = rig.ringing();
        if hangs_up {
            rig.request(&mut call, "BYE", "", "");
        }
        rig.respond(&second, 486, &[]);
        assert_eq!(rig.last_notify().starts_with("SIP/2.0 486"), !hangs_up);
    }
    rig.want("release_indication", json!({ "isdn_cause": 17 }));
    rig.assert_idle();
}
