//! Takes each primitive from the core to its procedure, or answers that it cannot be acted on.

use dsp::dtmf::Digit;
use tetra::isdncc::{DtmfRequest, ErrorIndication, Notification, NotifyRequest, Request};

use super::Gateway;
use super::RequestError;
use super::call::{CallKey, CallName, CoreState, MAX_DIGITS};
use super::floor::TxDecision;
use super::leg_context::LegContext;
use crate::ports::media::{Command, Control, LegId};

impl<M: Control> Gateway<M> {
    pub(super) fn request(&mut self, name: &CallName, body: &Request) {
        if let Err(problem) = self.act(name, body) {
            let message = format!("{}: {problem}", body.name());
            tracing::debug!(call = %name.id, "{message}");
            self.cx.send_to_core(name, ErrorIndication::new(message));
        }
    }

    fn act(&mut self, name: &CallName, request: &Request) -> Result<(), RequestError> {
        match request {
            Request::Setup(request) => return self.setup_request(name, request),
            Request::Completion(request) => return self.completion_request(name, request),
            _ => {}
        }
        let &key = self.names.get(name).ok_or(RequestError::NoSuchCall)?;
        let call = self.calls.get_mut(&key).expect("a named call exists");
        if call.core_state == CoreState::Releasing {
            return Err(RequestError::Releasing);
        }
        let notifies = match request {
            Request::Alerting(request) => request.notification.is_some(),
            request => matches!(request, Request::Notify(_)),
        };
        if notifies && !call.notice_limiter.allow(self.cx.now, 1) {
            return Err(RequestError::TooManyNotifications);
        }
        match request {
            Request::SetupResponse(response) => {
                self.for_all(key, |context| context.setup_response(response))
            }
            Request::Alerting(request) => {
                self.for_all(key, |context| context.alerting_request(request))
            }
            Request::Complete(request) => {
                self.for_all(key, |context| context.complete_request(request))
            }
            Request::Tx(tx) => {
                let (status, permitted) = (tx.tx_status, Some(tx.tx_permission));
                self.tx_decision(
                    key,
                    tx.number.as_ref(),
                    TxDecision { status, permitted, is_answer: false },
                )
            }
            Request::TxResponse(tx) => {
                let (status, permitted) = (tx.tx_status, Some(tx.tx_permission));
                self.tx_decision(
                    key,
                    tx.number.as_ref(),
                    TxDecision { status, permitted, is_answer: true },
                )
            }
            Request::Notify(request) => self.notify_request(key, request),
            Request::Dtmf(request) => self.dtmf_request(key, request),
            Request::Release(request) => {
                self.release_request(key, request);
                Ok(())
            }
            _ => Err(RequestError::UnknownPrimitive),
        }
    }

    fn notify_request(
        &mut self,
        key: CallKey,
        request: &NotifyRequest,
    ) -> Result<(), RequestError> {
        let (member, target) = match request.notification {
            Notification::Forwarded => (None, request.number.as_ref()),
            _ => (request.number.as_ref(), None),
        };
        let members = self.members(key, member)?;
        self.for_each(members, |context| context.notify_request(request.notification, target))
    }

    /// §6.2.5.2.
    fn dtmf_request(&mut self, key: CallKey, request: &DtmfRequest) -> Result<(), RequestError> {
        let digits: Option<Vec<_>> = request.digits.chars().map(Digit::from_char).collect();
        let digits = digits
            .filter(|digits| (1..=MAX_DIGITS).contains(&digits.len()))
            .ok_or(RequestError::BadDigits(MAX_DIGITS))?;
        let call = self.calls.get_mut(&key).expect("a named call exists");
        if call.members.iter().all(|leg| self.legs[leg].channel.is_none()) {
            return Err(RequestError::NoChannel);
        }
        if !call.digit_limiter.allow(self.cx.now, digits.len() as u32) {
            return Err(RequestError::TooManyDigits(MAX_DIGITS));
        }
        self.for_all(key, |context| {
            digits.iter().for_each(|&digit| context.command(Command::Digit(digit)));
            Ok(())
        })
    }

    fn for_all(
        &mut self,
        key: CallKey,
        procedure: impl Fn(&mut LegContext) -> Result<(), RequestError>,
    ) -> Result<(), RequestError> {
        self.for_each(self.members(key, None)?, procedure)
    }

    /// It is an error only if none of the legs can act.
    fn for_each(
        &mut self,
        legs: Vec<LegId>,
        procedure: impl Fn(&mut LegContext) -> Result<(), RequestError>,
    ) -> Result<(), RequestError> {
        let results = legs.into_iter().filter_map(|leg| self.with_leg(leg, &procedure));
        results.reduce(Result::or).unwrap_or(Ok(()))
    }
}
