//! Call completion, CCBS and CCNR, between the two networks (§4.3.19, §4.3.30, §4.4.3, §4.4.4).
//!
//! The stacks and the core run the service. This ties each of a stack's requests to the name of
//! the call that failed, which is how the core knows it.

use std::collections::{BTreeMap, VecDeque};

use dss1::rose::{Address, CompletionKind};
use dss1::{CompletionEnd, CompletionEvent, CompletionId};
use tetra::Identity;
use tetra::isdncc::{CompletionIndication, CompletionRequest, CompletionService, CompletionStep};

use super::numbers;
use crate::gateway::RequestError;
use crate::gateway::call::{CallName, Phase};
use crate::gateway::leg_context::LegContext;
use crate::gateway::lines::Connection;
use crate::gateway::routing::{Route, route};
use crate::gateway::{Direction, Gateway};
use crate::ports::media::Control;
use crate::ports::telephone::CallRequest;

/// How many failed calls to radios are remembered, in case their callers ask.
const MAX_OFFERS: usize = 256;

/// What a line's stack reports of one request.
pub struct CompletionUpdate {
    pub(super) id: CompletionId,
    pub(super) event: CompletionEvent,
}

/// The request that a call to a telephone completes, and the line that knows of it.
#[derive(Clone, Copy)]
pub struct Recall {
    pub line: usize,
    pub(super) id: CompletionId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// The ISDN would watch a telephone, and the core has not asked it to.
    Offered,
    WatchingPhone,
    /// With whether the core has said that the radio is free.
    WatchingRadio(bool),
}

/// A failed call to a radio that the core would watch.
struct Offer {
    call: CallName,
    identity: Identity,
    caller: Option<tetra::Number>,
}

#[derive(Default)]
pub struct Completions {
    /// By line. Each stack bounds its own, and ends every one.
    watches: BTreeMap<(usize, CompletionId), (CallName, Stage)>,
    offers: VecDeque<Offer>,
    /// The SETUP that is about to be reported completes this call.
    recall: Option<CallName>,
}

impl Completions {
    /// The core may have used the name before. An offer is always of the newest such call.
    fn find(&self, name: &CallName) -> Option<((usize, CompletionId), Stage)> {
        let named = self.watches.iter().filter(|(_, (call, _))| call == name);
        let watches = named.map(|(&key, &(_, stage))| (key, stage));
        watches.max_by_key(|&((_, id), stage)| (stage == Stage::Offered, id))
    }

    pub fn recall_for(&self, name: &CallName) -> Option<Recall> {
        let ((line, id), stage) = self.find(name)?;
        (stage == Stage::WatchingPhone).then_some(Recall { line, id })
    }

    /// What the ISDN offered for an earlier call of this name is not for the present one.
    pub fn forget_offers(&mut self, name: &CallName) {
        self.watches.retain(|_, (call, stage)| call != name || *stage != Stage::Offered);
    }

    pub fn take_recall(&mut self) -> Option<CallName> {
        self.recall.take()
    }
}

impl LegContext<'_> {
    /// Tells a caller, in the next ALERTING or DISCONNECT, that the core would watch the radio.
    pub fn offer_completion(&mut self) {
        let can_tell =
            matches!(self.leg.phase, Phase::Offered { .. }) && !self.leg.caller.connected;
        let called = self.call.name().zip(self.call.identity);
        let Some((call, identity)) = called.filter(|_| can_tell && !self.call.is_shared()) else {
            return;
        };
        self.send_to_line(CallRequest::OfferCompletion);
        let offers = &mut self.cx.completions.offers;
        offers.retain(|offer| offer.call != call);
        offers.truncate(MAX_OFFERS - 1);
        offers.push_front(Offer { call, identity, caller: self.leg.user.number.clone() });
    }
}

impl<M: Control> Gateway<M> {
    pub(in crate::gateway) fn completion_update(&mut self, line: usize, update: CompletionUpdate) {
        let CompletionUpdate { id, event } = update;
        let key = (line, id);
        let watch = self.cx.completions.watches.get(&key).cloned();
        let step = match (event, &watch) {
            (CompletionEvent::Offered { call }, _) => return self.take_offer(key, call),
            (CompletionEvent::Requested { kind, called, calling, .. }, _) => {
                return self.watch_radio(key, kind, &called, calling.as_deref());
            }
            (CompletionEvent::Recalled { .. }, Some((call, _))) => {
                self.cx.completions.recall = Some(call.clone());
                return;
            }
            (CompletionEvent::Resumed, Some((_, Stage::WatchingRadio(true)))) => {
                _ = self.cx.lines.isdn(line).stack.completion_free(self.cx.now, id);
                return;
            }
            (CompletionEvent::Accepted, _) => CompletionStep::Accepted,
            (CompletionEvent::Free, _) => CompletionStep::Free,
            (CompletionEvent::Ended(end), _) => {
                self.cx.completions.watches.remove(&key);
                match end {
                    CompletionEnd::Completed => return,
                    CompletionEnd::Refused { .. } => CompletionStep::Refused,
                    _ => CompletionStep::Cancelled,
                }
            }
            _ => return,
        };
        if let Some((call, _)) = watch.filter(|&(_, stage)| stage != Stage::Offered) {
            self.cx.send_to_core(&call, CompletionIndication::new(step));
        }
    }

    fn take_offer(&mut self, key: (usize, CompletionId), isdn: dss1::CallId) {
        let (line, lines) = (key.0, &mut self.cx.lines);
        let call = lines.isdn(line).refs.get(&isdn).copied();
        let Some(leg) = call.and_then(|call| lines.leg(Connection { line, call })) else { return };
        self.with_leg(leg, |context| {
            if context.leg.direction == Direction::Outgoing
                && !context.call.is_shared()
                && let Some(name) = context.call.name()
            {
                context.leg.completion_possible = true;
                context.cx.completions.watches.insert(key, (name, Stage::Offered));
            }
        });
    }

    /// Only for a call that the core has offered it on, so the access lists have been applied.
    fn watch_radio(
        &mut self,
        key: (usize, CompletionId),
        kind: CompletionKind,
        called: &Address,
        calling: Option<&Address>,
    ) {
        let config = &self.cx.config;
        let named = called.subaddress.as_ref().and_then(|sub| numbers::identity(config, sub));
        let identity =
            named.or(match route(config, &numbers::dialled(config, &called.number, true)) {
                Ok(Route::Ddi(identity)) => Some(identity),
                _ => None,
            });
        let caller = calling.and_then(|address| numbers::from_isdn(config, &address.number));
        let offers = &mut self.cx.completions.offers;
        let for_radio = |offer: &Offer| Some(offer.identity) == identity;
        // The network may leave the caller out, or the number may have been restricted.
        let found = offers
            .iter()
            .position(|offer| for_radio(offer) && offer.caller == caller)
            .or_else(|| {
                offers.iter().position(|offer| {
                    for_radio(offer) && (offer.caller.is_none() || caller.is_none())
                })
            });
        let Some(offer) = found.and_then(|at| offers.remove(at)) else {
            _ = self.cx.lines.isdn(key.0).stack.refuse_completion(self.cx.now, key.1, true);
            return;
        };
        let service = match kind {
            CompletionKind::Busy => CompletionService::Busy,
            CompletionKind::NoReply => CompletionService::NoReply,
        };
        let indication =
            CompletionIndication::new(CompletionStep::Watch).service(service).identity(identity);
        self.cx.send_to_core(&offer.call, indication);
        self.cx.completions.watches.insert(key, (offer.call, Stage::WatchingRadio(false)));
    }

    pub(in crate::gateway) fn completion_request(
        &mut self,
        name: &CallName,
        request: &CompletionRequest,
    ) -> Result<(), RequestError> {
        let Some(((line, id), stage)) = self.cx.completions.find(name) else {
            return match request.step {
                // The offer has lapsed, which the core cannot know.
                CompletionStep::Watch => {
                    self.cx.send_to_core(name, CompletionIndication::new(CompletionStep::Refused));
                    Ok(())
                }
                _ => Err(RequestError::NoWatch),
            };
        };
        let (now, stack) = (self.cx.now, &mut self.cx.lines.isdn(line).stack);
        let (result, next) = match (request.step, stage) {
            (CompletionStep::Watch, Stage::Offered) => {
                let kind = match request.service {
                    Some(CompletionService::NoReply) => CompletionKind::NoReply,
                    Some(CompletionService::Busy) | None => CompletionKind::Busy,
                };
                (stack.request_completion(now, id, kind), Some(Stage::WatchingPhone))
            }
            (CompletionStep::Accepted, Stage::WatchingRadio(_)) => {
                (stack.accept_completion(now, id), Some(stage))
            }
            (CompletionStep::Free, Stage::WatchingRadio(_)) => {
                (stack.completion_free(now, id), Some(Stage::WatchingRadio(true)))
            }
            (CompletionStep::Refused, Stage::WatchingRadio(_)) => {
                (stack.refuse_completion(now, id, false), None)
            }
            (CompletionStep::Cancelled, _) => (stack.cancel_completion(now, id), None),
            _ => return Err(RequestError::MisplacedStep),
        };
        result.map_err(|error| RequestError::LineRefused(error.to_string()))?;
        match next {
            Some(stage) => self.cx.completions.watches.insert((line, id), (name.clone(), stage)),
            None => self.cx.completions.watches.remove(&(line, id)),
        };
        Ok(())
    }

    /// Ends the watches of calls whose core can no longer watch a radio, or be told of a telephone.
    pub(in crate::gateway) fn cancel_completions(&mut self, is_lost: impl Fn(&CallName) -> bool) {
        let completions = &mut self.cx.completions;
        completions.offers.retain(|offer| !is_lost(&offer.call));
        for ((line, id), _) in completions.watches.extract_if(.., |_, (call, _)| is_lost(call)) {
            _ = self.cx.lines.isdn(line).stack.cancel_completion(self.cx.now, id);
        }
    }
}
