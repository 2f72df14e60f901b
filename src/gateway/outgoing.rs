//! Calls to a telephone (§6.4.1.2, FEAs 201 to 206).

use tetra::Number;
use tetra::isdncc::{
    AlertingIndication, CallStatus, Cause, CompleteIndication, Notification, SetupConfirm,
    SetupRequest, TxStatus,
};

use super::RequestError;
use super::call::{Call, CallKey, CallName, CoreState, Ending, Hunt, Phase};
use super::leg_context::LegContext;
use super::{FloorView, Gateway, Party, numbers};
use crate::config::floor::Method;
use crate::ports::media::{Control, Gate};
use crate::ports::telephone::{
    CallRequest, Cause as IsdnCause, Diversion, Notice, Presentation, Setup, User,
};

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
                let user = User { number: Some(number.clone()), restricted: false };
                (self.add_leg(key, user, Phase::Calling { confirmed: false, hunt: None }), number)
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
            self.with_leg(leg, |context| match context.admit(number, request, stopping) {
                Ok(()) => context.place(number, request),
                Err((isdn, tetra)) => context.clear(Ending { by: Party::Gateway, isdn, tetra }),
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
    fn admit(
        &mut self,
        number: &Number,
        request: &SetupRequest,
        stopping: bool,
    ) -> Result<(), (IsdnCause, Cause)> {
        let config = self.cx.config.clone();
        let digits = number.as_str().strip_prefix('+').unwrap_or(number.as_str());
        if digits.is_empty() || digits.contains('+') {
            return Err((IsdnCause::INVALID_NUMBER_FORMAT, Cause::INVALID_NUMBER));
        }
        if numbers::is_barred(&config, number)
            || !config.access.admits_radio(request.calling_identity, config.gateway.network())
        {
            return Err((IsdnCause::CALL_REJECTED, Cause::NOT_ALLOWED));
        }
        if stopping {
            return Err((IsdnCause::TEMPORARY_FAILURE, Cause::NO_ROUTE));
        }
        self.open_stream().ok_or((IsdnCause::RESOURCE_UNAVAILABLE, Cause::CONGESTION))?;
        if !self.call.stream_connected {
            self.connect_stream(request.rtp);
        }
        Ok(())
    }

    /// FEA 202.
    fn place(&mut self, number: &Number, request: &SetupRequest) {
        let config = self.cx.config.clone();
        let (restricted, from) = (request.restricted, request.redirected_from.clone());
        let setup = Setup {
            called: number.clone(),
            calling: match request.calling_number.clone() {
                Some(number) => Presentation { number, identity: None, restricted },
                None => numbers::show_radio(&config, request.calling_identity, restricted),
            },
            diversion: (request.forwarded || from.is_some()).then_some(Diversion { from }),
            asks_for_text: self.call.is_simplex() && config.floor.allows(Method::UserToUser),
        };
        let recall = self
            .call
            .core
            .zip(request.recall_of.clone())
            .and_then(|(core, id)| self.cx.completions.recall_for(&CallName { core, id }));
        let untried = match recall {
            // Only the line that has watched the telephone knows of the request.
            Some(recall) => vec![recall.line],
            None => (0..config.lines.len()).collect(),
        };
        let hunt = Hunt { setup, recall, untried };
        self.leg.phase = Phase::Calling { confirmed: false, hunt: Some(hunt) };
        if !self.hunt() {
            let lines = self.cx.lines.all();
            let (isdn, tetra) =
                match lines.iter().any(|line| line.signalling.is_up() && !line.draining) {
                    true => (IsdnCause::NO_CHANNEL_AVAILABLE, Cause::CONGESTION),
                    false => (IsdnCause::NETWORK_OUT_OF_ORDER, Cause::NO_ROUTE),
                };
            self.clear(Ending { by: Party::Gateway, isdn, tetra });
        }
    }

    /// Sends the SETUP on the first untried line that takes it, and tells if one did.
    /// A basic line that is not up is worth a try, but only after those that are.
    fn hunt(&mut self) -> bool {
        let Phase::Calling { hunt: Some(hunt), .. } = &mut self.leg.phase else { return false };
        let lines = self.cx.lines.all();
        hunt.untried.retain(|&line| !lines[line].draining && lines[line].signalling.can_call());
        hunt.untried.sort_by_key(|&line| !lines[line].signalling.is_up());
        while !hunt.untried.is_empty() {
            let line = hunt.untried.remove(0);
            if let Some(connection) = self.cx.place_call(line, &hunt.setup, hunt.recall) {
                self.bind(connection);
                return true;
            }
        }
        false
    }

    /// Tries the next line if this one, and not the called user, is why the call has failed.
    pub fn fail_over(&mut self, cause: IsdnCause) -> bool {
        let lines_fault = matches!(
            cause,
            IsdnCause::CHANNEL_UNACCEPTABLE
                | IsdnCause::DESTINATION_OUT_OF_ORDER
                | IsdnCause::NO_CHANNEL_AVAILABLE
                | IsdnCause::NETWORK_OUT_OF_ORDER
                | IsdnCause::TEMPORARY_FAILURE
                | IsdnCause::CONGESTION
                | IsdnCause::REQUESTED_CHANNEL_NOT_AVAILABLE
                | IsdnCause::TIMER_EXPIRY
        );
        let Some(old) = self.leg.connection.filter(|_| lines_fault) else { return false };
        if !self.hunt() {
            return false;
        }
        let name = &self.cx.config.lines[old.line].name;
        tracing::info!("line {name} gave \"{cause}\"; trying the next");
        self.cx.lines.unbind(old);
        self.cx.send_to_line(old, CallRequest::Release(cause));
        self.call.name().inspect(|name| self.cx.completions.forget_offers(name));
        self.cx.media.detach(self.leg.id);
        (self.leg.channel, self.leg.completion_possible) = (None, false);
        true
    }

    /// FEA 204. Tells the core once that the call is under way, and lets it hear what the ISDN says.
    pub fn proceeding(&mut self, in_band: bool) {
        let (Phase::Calling { confirmed, .. }, Some((_, rtp))) =
            (&mut self.leg.phase, self.call.stream)
        else {
            return;
        };
        if !std::mem::replace(confirmed, true) {
            self.tell_core(SetupConfirm::new(CallStatus::Progressing, self.called(), rtp));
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
        let Phase::Calling { hunt, .. } = &mut self.leg.phase else { return };
        *hunt = None;
        let notification = match notice {
            // In a group call it is ignored (EN 300 392-10-11 §4.4.2).
            Some(Notice::Waiting) if !self.call.group => Some(Notification::CallWaiting),
            Some(Notice::Queued) => Some(Notification::Queued),
            _ => None,
        };
        let indication = AlertingIndication::new(self.called()).notification(notification);
        self.tell_core(indication.completion_possible(self.leg.completion_possible));
    }

    /// FEA 206, with who has answered (§4.3.2.2, §4.4.12.2).
    pub fn answered(&mut self, user: User) {
        if !matches!(self.leg.phase, Phase::Calling { .. }) {
            return;
        }
        self.leg.user.restricted = user.restricted;
        self.tell_core(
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
