//! Calls to a telephone (§6.4.1.2, FEAs 201 to 206).

use tetra::Number;
use tetra::isdncc::{
    AlertingIndication, CallStatus, CompleteIndication, Notification, SetupConfirm, SetupRequest,
    TxStatus,
};

use super::RequestError;
use super::call::{Call, CallKey, CallName, CoreState, Phase};
use super::hunt::Hunt;
use super::isdn::Recall;
use super::leg_context::LegContext;
use super::routing::{self, Refusal, Telephones};
use super::{FloorView, Gateway};
use crate::config::floor::Method;
use crate::ports::media::{Control, Gate};
use crate::ports::telephone::{Diversion, Notice, Presentation, Setup, User};

/// The most telephone members of one group call.
const MAX_MEMBERS: usize = 120;

impl<M: Control> Gateway<M> {
    /// FEA 201.
    pub(super) fn setup_request(
        &mut self,
        name: &CallName,
        request: &SetupRequest,
    ) -> Result<(), RequestError> {
        let known = self.names.get(name).copied();
        self.check_setup(name, known, request)?;
        let key = known.unwrap_or_else(|| self.add_outgoing(name, request));

        // All are members before the first is called, so that one failure does not end the call.
        let legs: Vec<_> = request
            .called_numbers
            .iter()
            .map(|number| {
                let user = User { number: Some(number.clone()), ..User::default() };
                let hunt = Hunt::new(self.setup(key, number, request), self.recall(name, request));
                (self.add_leg(key, user, Phase::Calling(Box::new(hunt))), number)
            })
            .collect();
        let call = self.calls.get_mut(&key).expect("it has just been found or added");
        if known.is_some() && !call.group {
            let mut floors = call.members.iter().filter_map(|leg| self.legs[leg].floor_view());
            let is_taken = floors.any(|floor| matches!(floor, FloorView::Phone | FloorView::Other));
            call.opening = Some(if is_taken { TxStatus::GrantedToOther } else { TxStatus::Ceased });
            call.has_included = true;
        }
        call.opening = request.tx_grant.map(Into::into).or(call.opening);
        call.permitted = request.tx_permission.unwrap_or(call.permitted);
        call.members.extend(legs.iter().map(|&(leg, _)| leg));

        let stopping = self.stopping;
        for (leg, number) in legs {
            self.with_leg(leg, |context| {
                context.leg.dialled = number.to_string();
                match context.admit(number, request, stopping) {
                    Ok(numbers) => context.start_hunt(numbers),
                    Err(refusal) => context.refuse(refusal),
                }
            });
        }
        Ok(())
    }

    fn check_setup(
        &self,
        name: &CallName,
        known: Option<CallKey>,
        request: &SetupRequest,
    ) -> Result<(), RequestError> {
        let mut numbers: Vec<&Number> = request.called_numbers.iter().collect();
        if numbers.is_empty() {
            return Err(RequestError::NobodyCalled);
        }
        match known.map(|key| &self.calls[&key]) {
            // §4.3.23.3: a telephone is included in a call by a set-up like any other.
            Some(call) if request.group && call.core_state == CoreState::Known => {
                if !call.group && !call.members.iter().any(|leg| self.legs[leg].is_active()) {
                    return Err(RequestError::IncludedTooEarly);
                }
                for leg in &call.members {
                    // The core could not tell that caller's release from that of the whole call.
                    numbers.push(
                        self.legs[leg]
                            .user
                            .number
                            .as_ref()
                            .ok_or(RequestError::CallerHasNoNumber)?,
                    );
                }
            }
            Some(_) => return Err(RequestError::NameInUse),
            None if is_ours(name) => {
                return Err(RequestError::NameReserved);
            }
            None => {}
        }
        if numbers.len() > MAX_MEMBERS {
            return Err(RequestError::TooManyMembers(MAX_MEMBERS));
        }
        numbers.sort();
        match numbers.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(RequestError::AlreadyMember(pair[0].clone())),
            None => Ok(()),
        }
    }

    /// FEA 202.
    fn setup(&self, key: CallKey, called: &Number, request: &SetupRequest) -> Setup {
        let config = &self.cx.config;
        let (restricted, from) = (request.restricted, request.redirected_from.clone());
        let radio = routing::show_radio(config, request.calling_identity, restricted);
        Setup {
            called: called.clone(),
            calling: match request.calling_number.clone() {
                Some(number) => Presentation { number, identity: None, ..radio },
                None => radio,
            },
            diversion: (request.forwarded || from.is_some()).then_some(Diversion { from }),
            asks_for_text: self.calls[&key].is_simplex() && config.floor.allows(Method::UserToUser),
        }
    }

    fn recall(&self, name: &CallName, request: &SetupRequest) -> Option<Recall> {
        self.cx
            .completions
            .recall_for(&CallName { core: name.core, id: request.recall_of.clone()? })
    }

    fn add_outgoing(&mut self, name: &CallName, request: &SetupRequest) -> CallKey {
        let home = self.cx.config.gateway.network();
        let call = Call {
            core_state: CoreState::Known,
            identity: request.calling_identity.map(|identity| identity.within(home)),
            mode: Some(request.mode),
            group: request.group || request.called_numbers.len() > 1,
            core: Some(name.core),
            ..Call::new(name.id.clone())
        };
        let key = CallKey(self.next_serial());
        self.cx.completions.forget_offers(name);
        self.names.insert(name.clone(), key);
        self.calls.insert(key, call);
        key
    }
}

/// Whether an incoming call may one day get this name.
fn is_ours(name: &CallName) -> bool {
    name.id.as_str().strip_prefix('g').is_some_and(|serial| serial.parse::<u64>().is_ok())
}

impl LegContext<'_> {
    /// Gives the numbers to try, if the call may be made.
    fn admit(
        &mut self,
        dialled: &Number,
        request: &SetupRequest,
        stopping: bool,
    ) -> Result<Vec<Number>, Refusal> {
        let Telephones { mut numbers, is_emergency } = routing::to_phone(
            &self.cx.config,
            request.calling_identity,
            dialled,
            request.priority,
        )?;
        if is_emergency {
            let radio = request.calling_identity.map(tracing::field::display);
            tracing::warn!(radio, %dialled, "EMERGENCY CALL");
            self.call.is_emergency = true;
            // Each member of a group would go on to the same telephones.
            numbers.truncate(if self.call.is_shared() { 1 } else { numbers.len() });
        }
        if stopping {
            return Err(Refusal::Stopping);
        }
        self.open_stream().ok_or(Refusal::NoPort)?;
        if !self.call.stream_connected {
            self.connect_stream(request.rtp);
        }
        Ok(numbers)
    }

    /// FEA 204. Tells the core once that the call is under way, and lets it hear what the ISDN says.
    pub fn proceeding(&mut self, in_band: bool) {
        let (Phase::Calling(hunt), Some((_, rtp))) = (&mut self.leg.phase, self.call.stream) else {
            return;
        };
        if !std::mem::replace(&mut hunt.is_confirmed, true) {
            self.send_to_core(SetupConfirm::new(CallStatus::Progressing, self.called(), rtp));
        }
        if in_band && self.may_play_early() {
            self.gate(Gate::Open);
        }
    }

    /// §6.2.1. Not to a whole group, and not on a floor that is somebody else's.
    pub fn may_play_early(&self) -> bool {
        !self.call.is_shared()
            && (!self.call.is_simplex()
                || self.call.opening(self.leg.direction) == TxStatus::Granted)
    }

    /// FEA 205, with call waiting (§4.4.15.2) and a freephone queue (§4.4.18.2).
    pub fn alerting(&mut self, notice: Option<Notice>) {
        let Phase::Calling(hunt) = &mut self.leg.phase else { return };
        if !hunt.note_ringing() {
            return;
        }
        let notification = match notice {
            // In a group call it is ignored (EN 300 392-10-11 §4.4.2).
            Some(Notice::Waiting) if !self.call.group => Some(Notification::CallWaiting),
            Some(Notice::Queued) => Some(Notification::Queued),
            _ => None,
        };
        let indication = AlertingIndication::new(self.called()).notification(notification);
        self.send_to_core(indication.completion_possible(self.leg.completion_possible));
    }

    /// FEA 206, with who has answered (§4.3.2.2, §4.4.12.2).
    pub fn answered(&mut self, user: User) {
        if !matches!(self.leg.phase, Phase::Calling(_)) {
            return;
        }
        self.leg.user.restricted = user.restricted;
        self.leg.user.name = self.leg.user.name.take().or(user.name.clone());
        if user.restricted {
            self.leg.dialled.clear();
        }
        self.send_to_core(
            CompleteIndication::new(self.called())
                .connected_number(user.shown_number())
                .restricted(self.leg.user.restricted),
        );
        self.activate();
    }

    fn called(&self) -> Number {
        self.leg.user.number.clone().expect("an outgoing leg has the number that it calls")
    }
}
