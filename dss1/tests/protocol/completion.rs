//! Call completion between two stacks, in every arrangement that the standard has.

use tetra_isdn_dss1::CompletionEvent::*;
use tetra_isdn_dss1::q931::{CallingNumber, Cause, Number};
use tetra_isdn_dss1::rose::CompletionKind;
use tetra_isdn_dss1::{Access, CompletionEnd, CompletionEvent, CompletionId, Error, Event, Setup};

use crate::pair::{Pair, find};
use crate::script::NONE;

pub struct Case {
    pub pair: Pair,
    /// The end that asks, and its name for the request.
    a: (usize, CompletionId),
    /// The end that watches.
    b: (usize, CompletionId),
}

fn setup() -> Setup {
    Setup::new(Number::new("4711")).with(CallingNumber(Number::new("815").restricted(true)))
}

fn offered(pair: &mut Pair, a: usize, kind: CompletionKind) -> CompletionId {
    let (now, b) = (pair.now, 1 - a);
    let ours = pair.stack(a).setup(now, setup()).unwrap();
    let theirs = find!(pair, b, Event::Incoming { call, .. } => call);
    pair.stack(b).offer_completion(now, theirs).unwrap();
    if kind == CompletionKind::NoReply {
        pair.stack(b).alerting(now, theirs, NONE).unwrap();
    }
    pair.stack(b).clear(now, theirs, Cause::USER_BUSY, NONE).unwrap();
    let id =
        find!(pair, a, Event::Completion { id, event: Offered { call } } if call == ours => id);
    pair.stack(a).release(now, ours, NONE).unwrap();
    pair.run();
    id
}

/// At T in both directions, and at S/T.
fn requested() -> impl Iterator<Item = Case> {
    let kinds = |(coincident, a)| {
        [CompletionKind::Busy, CompletionKind::NoReply].map(|kind| (coincident, a, kind))
    };
    [(false, 0), (false, 1), (true, 0)].into_iter().flat_map(kinds).map(|(coincident, a, wanted)| {
        let mut pair = Pair::new(Access::BasicPointToPoint, coincident);
        let (now, ours) = (pair.now, offered(&mut pair, a, wanted));
        pair.stack(a).request_completion(now, ours, wanted).unwrap();
        let (theirs, kind, called, calling) =
            find!(pair, 1 - a, Event::Completion { id, event: Requested { kind, called, calling, .. } } => (id, kind, called, calling));
        assert_eq!((kind, called.number.digits.as_str()), (wanted, "4711"));
        assert!(calling.unwrap().number.is_restricted());
        Case { pair, a: (a, ours), b: (1 - a, theirs) }
    })
}

fn accepted() -> impl Iterator<Item = Case> {
    requested().map(|mut case| {
        let now = case.pair.now;
        case.pair.stack(case.b.0).accept_completion(now, case.b.1).unwrap();
        case.next(case.a, Some(Accepted));
        case
    })
}

impl Case {
    #[track_caller]
    fn next(&mut self, (end, wanted): (usize, CompletionId), expected: Option<CompletionEvent>) {
        let event = self.pair.find(end, |event| match event {
            Event::Completion { id, event } if *id == wanted => Some(event.clone()),
            _ => None,
        });
        assert_eq!(event, expected);
    }

    fn free(&mut self) {
        let now = self.pair.now;
        self.pair.stack(self.b.0).completion_free(now, self.b.1).unwrap();
    }

    fn recall(&mut self) -> tetra_isdn_dss1::CallId {
        let now = self.pair.now;
        self.next(self.a, Some(Free));
        self.pair.stack(self.a.0).setup(now, setup().completing(self.a.1)).unwrap();
        let call = find!(self.pair, self.b.0, Event::Incoming { call, .. } => call);
        self.next(self.b, Some(Recalled { call }));
        call
    }

    /// Each end has heard of the end once, and keeps nothing.
    fn both_ended(&mut self) -> [CompletionEnd; 2] {
        self.pair.wait(1);
        [self.a, self.b].map(|side| {
            let end = find!(self.pair, side.0, Event::Completion { event: Ended(end), .. } => end);
            self.next(side, None);
            let now = self.pair.now;
            assert_eq!(
                self.pair.stack(side.0).cancel_completion(now, side.1),
                Err(Error::NotAvailable)
            );
            assert_eq!(self.pair.stack(side.0).counters().bad_messages, 0);
            end
        })
    }
}

/// Requests that are suspended, resumed and completed.
pub fn completed() -> impl Iterator<Item = Case> {
    accepted().map(|mut case| {
        let now = case.pair.now;
        case.pair.stack(case.a.0).set_completion_busy(now, case.a.1, true).unwrap();
        case.free();
        case.next(case.b, Some(Suspended));
        case.pair.wait(100);
        case.next(case.a, None);
        let now = case.pair.now;
        case.pair.stack(case.a.0).set_completion_busy(now, case.a.1, false).unwrap();
        case.pair.wait(5);
        case.next(case.b, Some(Resumed));
        case.free();
        let (call, now) = (case.recall(), case.pair.now);
        case.pair.stack(case.b.0).alerting(now, call, NONE).unwrap();
        case
    })
}

pub fn refused(long_term: bool) -> impl Iterator<Item = Case> {
    requested().map(move |mut case| {
        let now = case.pair.now;
        case.pair.stack(case.b.0).refuse_completion(now, case.b.1, long_term).unwrap();
        case.pair.run();
        case
    })
}

pub fn cancelled(by_requester: bool) -> impl Iterator<Item = Case> {
    accepted().map(move |mut case| {
        let (now, (end, id)) = (case.pair.now, if by_requester { case.a } else { case.b });
        case.pair.stack(end).cancel_completion(now, id).unwrap();
        case.pair.run();
        case
    })
}

#[test]
fn a_request_is_suspended_resumed_and_completed() {
    completed().for_each(|mut case| assert_eq!(case.both_ended(), [CompletionEnd::Completed; 2]));
}

#[test]
fn a_refusal_says_whether_it_is_for_good() {
    for long_term in [false, true] {
        refused(long_term).for_each(|mut case| {
            assert_eq!(case.both_ended(), [CompletionEnd::Refused { long_term }; 2])
        });
    }
}

#[test]
fn either_side_may_cancel() {
    cancelled(true)
        .chain(cancelled(false))
        .for_each(|mut case| assert_eq!(case.both_ended(), [CompletionEnd::Cancelled; 2]));
}

#[test]
fn a_failed_recall_ends_the_request() {
    for mut case in accepted() {
        case.free();
        let (call, now) = (case.recall(), case.pair.now);
        case.pair.stack(case.b.0).clear(now, call, Cause::USER_BUSY, NONE).unwrap();
        assert_eq!(case.both_ended(), [CompletionEnd::CallFailed; 2]);
    }
}

#[test]
fn nothing_waits_for_ever() {
    for mut case in requested().chain(accepted()) {
        case.pair.wait(11_700);
        assert!(case.both_ended().contains(&CompletionEnd::Expired));
    }
    for mut case in accepted() {
        case.free();
        case.next(case.a, Some(Free));
        case.pair.wait(60);
        assert_eq!(case.both_ended()[1], CompletionEnd::Expired);
    }
}

#[test]
fn old_offers_make_room_for_new_ones_and_then_expire() {
    let mut pair = Pair::new(Access::Primary, false);
    let ids: Vec<_> = (0..120).map(|_| offered(&mut pair, 0, CompletionKind::Busy)).collect();
    pair.wait(60);
    for offer in ids {
        find!(pair, 0, Event::Completion { id, event: Ended(CompletionEnd::Expired) } if id == offer);
    }
}
