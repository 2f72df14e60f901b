//! Several cores at once.

use super::rig::*;
use crate::ports::core::CoreEvent;

const FAR: &str = "30555160";

/// The first core serves 1150 to 1199, and the other two serve 1100 to 1179.
fn site() -> Rig {
    let cores = r#"core = [
      { name = "far", kind = "sap", listen = "127.0.0.1:1", identities = ["1150-1199"] },
      { name = "main", kind = "sap", listen = "127.0.0.1:2", identities = ["1100-1179"] },
      { name = "spare", kind = "sap", listen = "127.0.0.1:3", identities = ["1100-1179"] },
    ]"#;
    Rig::with(cores, 1)
}

fn set_up(rig: &mut Rig, core: usize, up: bool) {
    rig.gateway.handle_core(rig.now, core, if up { CoreEvent::Up } else { CoreEvent::Down });
    rig.settle();
}

#[test]
fn a_call_goes_to_the_first_core_that_serves_it_and_is_up() {
    let mut rig = site();
    for (change, called, core) in [
        (None, FAR, 0),
        (None, DDI, 1),
        (Some((0, false)), FAR, 1),
        (Some((1, false)), FAR, 2),
        (Some((1, true)), DDI, 1),
    ] {
        change.inspect(|&(core, up)| set_up(&mut rig, core, up));
        rig.ring(Rig::from_caller(called));
        rig.offered(json!({ "core": core }));
    }
    let only_far = rig.ring(Rig::from_caller("30555190"));
    assert_eq!(rig.cleared(only_far), 41);
    let subaddress = dss1::q931::CalledSubaddress(dss1::q931::Subaddress::nsap("4711"));
    let unserved = rig.ring(Rig::from_caller(OWN).with(subaddress));
    assert_eq!(rig.cleared(unserved), 1);
    rig.never("setup_indication");
}

#[test]
fn an_unavailable_core_keeps_its_calls_and_the_next_takes_the_new_ones() {
    let mut rig = site();
    rig.dial("out", json!({ "core": 1 }));
    rig.gateway.handle_core(rig.now, 1, CoreEvent::Unavailable);
    rig.ring(Rig::from_caller(DDI));
    rig.offered(json!({ "core": 2 }));
    let core = &rig.gateway.snapshot(rig.now).cores[1];
    assert_eq!((core.up, core.calls), (false, 1));
}

#[test]
fn callers_to_a_talkgroup_of_a_sip_core_share_a_stream_until_the_last_has_left() {
    let mut rig = Rig::with("core = { kind = 'sip', password = 'x', groups = [1105] }", 1);
    // Each step calls a number or ends an earlier step's call, and leaves so many streams.
    let mut names = Vec::new();
    for (step, streams) in [
        (Ok("30555105"), 1),
        (Ok("30555105"), 1),
        (Ok("30555106"), 2),
        (Ok("30555106"), 3),
        (Err(0), 3),
        (Ok("30555105"), 3),
        (Err(1), 3),
        (Err(4), 2),
        (Err(2), 1),
        (Err(3), 0),
    ] {
        match step {
            Ok(called) => {
                rig.ring(Rig::from_caller(called));
                names.push(rig.offered(json!({})));
            }
            Err(call) => rig.core("release_request", &names[call], json!({ "cause": 1 })),
        }
        assert_eq!(rig.gateway.media().streams.len(), streams, "{step:?}");
    }
    rig.wait(60_000);
    rig.assert_idle();
}

#[test]
fn each_core_has_its_own_names_and_loses_only_its_own_calls() {
    let mut rig = site();
    let (first, _) = rig.dial("out", json!({ "core": 0 }));
    let (second, _) = rig.dial("out", json!({ "core": 1 }));
    let ours = rig.offer(Rig::from_caller(DDI));
    rig.core("release_request", &ours.name, json!({ "core": 0, "cause": 1 }));
    rig.want("error", json!({ "core": 0 }));
    let unsure = rig.gateway.clear_call(rig.now, "out", None).unwrap_err();
    assert!(unsure.to_string().contains("--core"), "{unsure}");

    set_up(&mut rig, 0, false);
    assert_eq!(rig.cleared(first), 41);
    assert_eq!(rig.records[0].core.as_deref(), Some("far"));
    let cores = rig.gateway.snapshot(rig.now).cores;
    let states: Vec<_> = cores.iter().map(|core| (core.up, core.calls)).collect();
    assert_eq!(states, [(false, 0), (true, 2), (true, 0)]);

    rig.gateway.clear_call(rig.now, "out", Some("main")).unwrap();
    rig.settle();
    assert_eq!(rig.cleared(second), 16);
    rig.want("release_indication", json!({ "core": 1, "call": "out" }));
}

#[test]
fn a_caller_who_is_still_dialling_outlasts_any_core_but_the_last() {
    let mut rig = site();
    let (early, late) = (rig.ring(Rig::from_caller(OWN)), rig.ring(Rig::from_caller(OWN)));
    (0..2).for_each(|core| set_up(&mut rig, core, false));
    rig.key(1, "1105#");
    rig.offered(json!({ "core": 2 }));
    set_up(&mut rig, 2, false);
    assert_eq!((rig.cleared(early), rig.cleared(late)), (41, 41));
    rig.assert_idle();
}
