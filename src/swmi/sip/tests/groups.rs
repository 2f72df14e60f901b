//! Talkgroups and priority.

use super::*;
use crate::ports::media::StreamEvent::Talking;

impl Bench {
    fn with_group() -> Self {
        Self::of(|config| config.groups = vec!["1100-1199".parse().unwrap()])
    }

    fn call_group(&mut self, call: &str, priority: Option<u8>) {
        let setup = json!({"called_identity": "1105", "rtp": GATEWAY_RTP, "priority": priority});
        self.gateway(call, "setup_indication", setup);
        self.told("setup_response", json!({"call": call, "group": true, "mode": "simplex"}));
    }

    /// The talkgroup's call, answered, with callers `a`, `b` and `c`. Returns our INVITE.
    fn fill_group(&mut self) -> Message {
        self.call_group("a", None);
        let invite = self.request("INVITE");
        self.peer(&reply(&invite, 180));
        self.told("alerting_request", json!({"call": "a"}));
        self.call_group("b", None);
        self.told("alerting_request", json!({"call": "b"}));
        self.peer(&with_sdp(reply(&invite, 200), ""));
        self.request("ACK");
        self.told("complete_request", json!({"call": "a"}));
        self.told("complete_request", json!({"call": "b"}));
        self.call_group("c", None);
        self.told("complete_request", json!({"call": "c", "tx_grant": "not_granted"}));
        self.assert_quiet();
        invite
    }
}

#[test]
fn the_call_to_a_talkgroup_ends_with_its_last_caller() {
    let mut bench = Bench::with_group();
    bench.fill_group();
    bench.notify("b", "held");
    bench.release("a", 16);
    bench.release("c", 16);
    bench.assert_quiet();
    bench.release("b", 16);
    let bye = bench.request("BYE");
    bench.peer(&reply(&bye, 200));
    bench.assert_finished();
    bench.fill_group();
}

#[test]
fn the_core_ends_the_call_of_every_caller() {
    let mut bench = Bench::with_group();
    let invite = bench.fill_group();
    let bye = request("BYE", "gateway", 1).replacing("Call-ID", invite.call_id());
    bench.ask(&bye.replacing("To", invite.text("From")), 200);
    for call in ["a", "b", "c"] {
        bench.told("release_request", json!({"call": call}));
    }
    bench.assert_finished();
}

#[test]
fn the_callers_and_the_core_take_turns() {
    let mut bench = Bench::with_group();
    bench.fill_group();
    for (call, step, outcome) in [
        ("a", "normal", "b granted_to_other, c granted_to_other, a granted"),
        ("b", "normal", "b queued"),
        ("c", "high", "c queued"),
        ("a", "ceased", "a granted_to_other, c granted"),
        ("a", "emergency", "c interrupt, a granted"),
        ("c", "pre_emptive", "c queued"),
        ("a", "speech", ""),
        ("a", "leaves", "c granted"),
        ("c", "ceased", "c granted_to_other"),
        ("c", "pause", "c granted_to_other, b granted"),
        ("b", "ceased", "b ceased, c ceased"),
    ] {
        let tx = |condition, priority| json!({"condition": condition, "priority": priority});
        match step {
            "speech" | "pause" => {
                let event = Talking(step == "speech");
                bench.core.handle_speech(bench.now, &call.parse().unwrap(), event);
                bench.collect();
            }
            "leaves" => bench.release(call, 16),
            "ceased" => bench.gateway(call, "tx_indication", tx("ceased", "normal")),
            priority => bench.gateway(call, "tx_indication", tx("request", priority)),
        }
        let told = bench.told.drain(..).map(|it| format!("{} {}", it["call"], it["tx_status"]));
        assert_eq!(told.collect::<Vec<_>>().join(", ").replace('"', ""), outcome, "{call} {step}");
    }
}

#[test]
fn an_emergency_caller_who_joins_raises_the_call_and_takes_the_floor() {
    let mut bench = Bench::with_group();
    bench.fill_group();
    let request = json!({"condition": "request", "priority": "normal"});
    bench.gateway("a", "tx_indication", request.clone());
    bench.told.clear();
    bench.call_group("d", Some(15));
    bench.told("complete_request", json!({"tx_grant": "granted_to_other"}));
    assert_eq!(bench.request("INVITE").text("Priority"), "emergency");
    bench.gateway("d", "tx_indication", request);
    bench.told("tx_request", json!({"call": "a", "tx_status": "interrupt"}));
    bench.told("tx_response", json!({"call": "d", "tx_status": "granted"}));
}

#[test]
fn priority_and_emergency_pass_both_ways() {
    for (priority, emergency, resource) in [
        (None, None, None),
        (Some(7), None, Some("mcpttp.7")),
        (Some(15), Some("emergency"), Some("mcpttp.15")),
    ] {
        let ours = Bench::new().offer(json!({"priority": priority}));
        assert_eq!((ours.get("Priority"), ours.get("Resource-Priority")), (emergency, resource));
    }
    for (name, value, priority) in [
        ("Priority", "Emergency", Some(15)),
        ("Priority", "urgent", None),
        ("Resource-Priority", "dsn.flash, MCPTTQ.12, mcpttp.3", Some(12)),
        ("Resource-Priority", "mcpttp.16", None),
    ] {
        let mut bench = Bench::new();
        bench.ask(&invite().with(name, value), 100);
        bench.told("setup_request", json!({"priority": priority}));
    }
}
