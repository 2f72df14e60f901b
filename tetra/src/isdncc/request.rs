//! Requests and responses: the primitives from the core to the gateway.

use std::net::SocketAddr;

use super::{
    CallId, CallStatus, Cause, CompletionService, CompletionStep, Mode, Notification, TxGrant,
    TxStatus,
};
use crate::{Identity, Number};

direction! {
    /// A primitive from the core to the gateway.
    Request {
        "setup_request" => Setup(SetupRequest),
        "setup_response" => SetupResponse(SetupResponse),
        "alerting_request" => Alerting(AlertingRequest),
        "complete_request" => Complete(CompleteRequest),
        "tx_request" => Tx(TxRequest),
        "tx_response" => TxResponse(TxResponse),
        "notify_request" => Notify(NotifyRequest),
        "dtmf_request" => Dtmf(DtmfRequest),
        "release_request" => Release(ReleaseRequest),
        "completion_request" => Completion(CompletionRequest),
    }
}

primitive! {
    /// Calls one telephone, or the telephone members of a group (table 3). Repeated in a group
    /// call, it adds members.
    SetupRequest {
        /// Whom to call.
        called_numbers: Vec<Number>,
        /// The kind of call.
        mode: Mode,
        /// Where the core receives and sends the speech.
        rtp: SocketAddr,
    } optional {
        /// The calling radio.
        calling_identity: Option<Identity>,
        /// The number to show, if the core has one for the radio.
        calling_number: Option<Number>,
        /// The caller is not to be shown.
        restricted: bool,
        /// This is a group call.
        group: bool,
        /// Whether the telephone user may ask for the floor. The default is `true`.
        tx_permission: Option<bool>,
        /// Who has the floor on answer.
        tx_grant: Option<TxGrant>,
        /// The call priority, 0 to 15. 15 is an emergency call.
        priority: Option<u8>,
        /// A radio's call was forwarded to this telephone. `redirected_from` implies it.
        forwarded: bool,
        /// The number of the radio whose call was forwarded to this telephone.
        redirected_from: Option<Number>,
        /// The earlier call that this one completes.
        recall_of: Option<CallId>,
    }
}

primitive! {
    /// Takes on a call from a telephone (table 3).
    SetupResponse {
        /// How it is getting on.
        status: CallStatus,
        /// The kind of call.
        mode: Mode,
        /// Where the core receives and sends the speech.
        rtp: SocketAddr,
    } optional {
        /// The called identity is a group.
        group: bool,
        /// Who has the floor on answer, unless the complete request says otherwise.
        tx_grant: Option<TxGrant>,
    }
}

primitive! {
    /// The called radio is ringing (§4.6.1.3.1).
    AlertingRequest {} optional {
        /// Why it may take longer.
        notification: Option<Notification>,
        /// The core would watch the radio for the caller.
        completion_possible: bool,
    }
}

primitive! {
    /// The called radio or group has answered (table 1).
    CompleteRequest {
        /// The kind of call.
        mode: Mode,
    } optional {
        /// Whether the telephone user may ask for the floor. The default is `true`.
        tx_permission: Option<bool>,
        /// Who has the floor.
        tx_grant: Option<TxGrant>,
        /// Who answered.
        connected_identity: Option<Identity>,
        /// Who answered is not to be shown.
        restricted: bool,
    }
}

primitive! {
    /// The floor has changed (table 4).
    TxRequest {
        /// How.
        tx_status: TxStatus,
        /// Whether the telephone user may ask for the floor.
        tx_permission: bool,
    } optional {
        /// Which telephone member is meant.
        number: Option<Number>,
    }
}

primitive! {
    /// Answers a request for the floor (table 4).
    TxResponse {
        /// The answer.
        tx_status: TxStatus,
        /// Whether the telephone user may ask again.
        tx_permission: bool,
    } optional {
        /// Which telephone member is meant.
        number: Option<Number>,
    }
}

primitive! {
    /// Tells the telephone user what a TETRA service did (§4.3).
    NotifyRequest {
        /// What it did.
        notification: Notification,
    } optional {
        /// For `forwarded`, where the call went; else which telephone member is meant.
        number: Option<Number>,
    }
}

primitive! {
    /// Digits to play to the telephone user (§6.2.5.2).
    DtmfRequest {
        /// Of `0` to `9`, `*`, `#` and `A` to `D`.
        digits: String,
    }
}

primitive! {
    /// Ends or refuses a call, with all its telephone members (table 2).
    ReleaseRequest {
        /// Why.
        cause: Cause,
    } optional {
        /// The Q.850 cause for the ISDN, 1 to 127, in place of the one that annex D gives.
        isdn_cause: Option<u8>,
        /// The core would watch the radio for the caller.
        completion_possible: bool,
    }
}

primitive! {
    /// The core's step in completing a call that failed, under that call's name.
    CompletionRequest {
        /// The step.
        step: CompletionStep,
    } optional {
        /// With `watch`, what to wait for.
        service: Option<CompletionService>,
    }
}
