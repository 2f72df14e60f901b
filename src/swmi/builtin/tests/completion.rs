//! Call completion.

use super::*;

impl Bench {
    fn watch(&mut self, call: &str, ssi: u32, service: &str) {
        let watch = json!({"step": "watch", "service": service, "identity": ssi.to_string()});
        self.indicate(call, "completion_indication", watch);
    }

    fn step(&mut self, call: &str, step: &str) {
        self.indicate(call, "completion_indication", json!({"step": step}));
    }
}

#[test]
fn telephones_are_told_in_turn_that_a_busy_radio_is_free() {
    let mut bench = Bench::with("");
    bench.connect("g1", 1);
    bench.watch("g2", 1, "busy");
    bench.watch("g3", 1, "busy");
    bench.watch("g4", 5, "busy");
    bench.phone_hangs_up("g1");
    bench.expect(&[
        "g2 completion_request step=accepted",
        "g3 completion_request step=accepted",
        "g4 completion_request step=refused",
        "g2 completion_request step=free",
    ]);
    bench.phone_calls_with("g5", 1, json!({"recall_of": "g2"}));
    bench.expect(&["g5 setup_response", "g5 alerting_request"]);
    bench.phone_hangs_up("g5");
    bench.wait(60_000);
    bench.expect(&["g3 completion_request step=free", "g3 completion_request step=cancelled"]);
    assert_eq!(bench.core.next_deadline(), None);
}

#[test]
fn a_radio_that_did_not_answer_is_free_after_a_call_of_its_own() {
    let mut bench = Bench::with("");
    bench.watch("g1", 1, "no_reply");
    bench.watch("g2", 1, "no_reply");
    bench.step("g1", "cancelled");
    bench.phone_calls("g3", 90);
    bench.forget();
    bench.phone_hangs_up("g3");
    bench.expect(&[]);
    bench.connect("g4", 1);
    bench.phone_hangs_up("g4");
    bench.expect(&["g2 completion_request step=free"]);
}

#[test]
fn a_radio_calls_a_busy_telephone_again() {
    for answer in ["manual", "auto"] {
        let mut bench = Bench::new(&format!("radio = [{{ ssi = 1, answer = {answer:?} }}]"));
        bench.act(1, Action::Dial(dial("tel:7")));
        assert_eq!(bench.try_act(1, Action::AskCompletion), Err(Refusal::NoCompletion));
        bench.indicate(
            "c1",
            "release_indication",
            json!({"cause": 2, "completion_possible": true}),
        );
        bench.act(1, Action::AskCompletion);
        bench.step("c1", "accepted");
        assert_eq!(bench.try_act(1, Action::Recall), Err(Refusal::NoCompletion));
        bench.step("c1", "free");
        assert_eq!(bench.try_act(1, Action::Recall).is_ok(), answer == "manual");
        bench.expect(&[
            "c1 setup_request recall_of=-",
            "c1 completion_request step=watch service=busy",
            "c2 setup_request called_numbers=[7] recall_of=c1",
        ]);
    }
}

#[test]
fn a_ringing_telephone_is_watched_until_the_radio_cancels() {
    let mut bench = Bench::with("");
    bench.act(1, Action::Dial(dial("tel:7")));
    bench.indicate(
        "c1",
        "alerting_indication",
        json!({"number": "7", "completion_possible": true}),
    );
    bench.act(1, Action::AskCompletion);
    bench.step("c1", "accepted");
    bench.act(1, Action::CancelCompletion);
    bench.expect(&[
        "c1 setup_request",
        "c1 completion_request step=watch service=no_reply",
        "c1 release_request cause=1",
        "c1 completion_request step=cancelled",
    ]);
    assert_eq!(bench.core.next_deadline(), None);
}

#[test]
fn a_waiting_call_allows_ccbs_only_once_it_is_cleared_as_busy() {
    let mut bench = Bench::with("");
    bench.connect("g1", 1);
    bench.phone_calls("g2", 1);
    bench.forget();
    bench.watch("g2", 1, "busy");
    bench.act(1, Action::RefuseAsBusy(None));
    bench.watch("g2", 1, "busy");
    bench.phone_calls("g3", 1);
    bench.act(1, Action::Reject(None));
    bench.expect(&[
        "g2 completion_request step=refused",
        "g2 release_request cause=2 completion_possible=true",
        "g2 completion_request step=accepted",
        "g3 setup_response",
        "g3 alerting_request",
        "g3 release_request cause=11 completion_possible=false",
    ]);
}

#[test]
fn a_waiting_call_allows_ccnr_and_the_recall_waits_while_calls_wait() {
    for t2_expires in [false, true] {
        let mut bench = Bench::with("");
        bench.connect("g1", 1);
        bench.phone_calls("g2", 1);
        bench.expect(&["g2 setup_response", "g2 alerting_request completion_possible=true"]);
        if t2_expires {
            bench.wait(30_000);
            bench.expect(&["g2 release_request cause=13 completion_possible=true"]);
        }
        bench.watch("g2", 1, "no_reply");
        bench.phone_hangs_up("g2");
        bench.phone_calls("g3", 1);
        bench.phone_hangs_up("g1");
        bench.expect(&[
            "g2 completion_request step=accepted",
            "g3 setup_response",
            "g3 alerting_request notification=call_waiting",
        ]);
        bench.wait(30_000);
        bench.expect(&["g3 release_request cause=13", "g2 completion_request step=free"]);
    }
}

#[test]
fn at_most_five_telephones_wait_for_one_radio() {
    let mut bench = Bench::with("");
    (1..=100).for_each(|serial| bench.watch(&format!("g{serial}"), 1, "no_reply"));
    assert_eq!(bench.sent.iter().filter(|sent| sent["step"] == "accepted").count(), 5);
    assert_eq!(bench.sent.iter().filter(|sent| sent["step"] == "refused").count(), 95);
}
