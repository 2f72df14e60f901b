//! Calls that the peer has lost end within a minute, and no others.

use super::*;

impl Bench {
    /// For so long, the peer gives each request in a call the status that `answer` names, if any.
    pub(super) fn serve(&mut self, seconds: u32, mut answer: impl FnMut(&Message) -> Option<u16>) {
        self.is_alive = false;
        for _ in 0..seconds {
            self.wait(1.0);
            while let Some((_, request)) = self.sent.pop_front() {
                let status = match request.method() {
                    Method::Ack => None,
                    _ if request.to_tag().is_none() => Some(200),
                    _ => answer(&request),
                };
                status.into_iter().for_each(|status| self.peer(&reply(&request, status)));
            }
        }
    }
}

/// The statuses for OPTIONS, INFO and any other request. 0 is silence.
fn habit(statuses: [u16; 3]) -> impl Fn(&Message) -> Option<u16> {
    move |request| {
        let place = [Method::Options, Method::Info].iter().position(|it| *it == request.method());
        Some(statuses[place.unwrap_or(2)]).filter(|&status| status > 0)
    }
}

#[test]
fn the_calls_of_a_peer_that_has_restarted_end_within_a_minute() {
    for lost in [[481, 481, 481], [200, 481, 481], [481, 501, 481], [481, 501, 500], [408, 0, 0]] {
        for healthy_seconds in [0, 26] {
            let mut bench = Bench::new();
            bench.connect(&invite());
            bench.serve(healthy_seconds, habit([200; 3]));
            bench.assert_quiet();
            bench.serve(59, habit(lost));
            assert!(!bench.told.is_empty(), "{lost:?} after {healthy_seconds} s");
            bench.told("release_request", json!({"call": "s1"}));
        }
    }
}

#[test]
fn a_call_ends_within_a_minute_of_its_far_end_dying_behind_a_proxy_that_lives() {
    for healthy_seconds in [0, 24, 26, 51] {
        let mut bench = Bench::new();
        bench.connect(&invite());
        bench.serve(healthy_seconds, habit([200; 3]));
        bench.serve(60, habit([0, 0, 100]));
        assert!(bench.up && !bench.told.is_empty(), "after {healthy_seconds} s");
        bench.told("release_request", json!({"call": "s1", "isdn_cause": 102}));
    }
}

#[test]
fn a_first_answer_that_is_late_costs_one_reinvite_and_later_probes_still_count() {
    let mut bench = Bench::new();
    bench.connect(&invite());
    let mut reinvites = 0;
    bench.serve(28, |request| {
        reinvites += u32::from(request.method() == Method::Invite);
        habit([0, 0, 200])(request)
    });
    bench.serve(30, habit([200, 200, 481]));
    assert!(reinvites == 1 && bench.told.is_empty());
    bench.serve(60, habit([0; 3]));
    bench.told("release_request", json!({"call": "s1"}));
}

#[test]
fn a_call_goes_on_with_a_peer_that_refuses_or_ignores_probes() {
    for (options, info) in [(481, 200), (200, 481), (408, 408), (0, 0), (405, 501), (200, 415)] {
        let (mut bench, mut reinvites) = (Bench::new(), 0);
        bench.connect(&invite());
        bench.serve(600, |request| {
            reinvites += u32::from(request.method() == Method::Invite);
            habit([options, info, 200])(request)
        });
        bench.assert_quiet();
        assert!(reinvites <= 1, "{options} {info}");
    }
}
