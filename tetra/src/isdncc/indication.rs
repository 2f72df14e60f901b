//! Indications and confirmations: the primitives from the gateway to the core.

use std::net::SocketAddr;

use super::{
    CallId, CallStatus, Cause, CompletionService, CompletionStep, Notification, TxCondition,
    TxPriority,
};
use crate::{Identity, Number};

direction! {
    /// A primitive from the gateway to the core.
    Indication {
        "setup_indication" => Setup(SetupIndication),
        "setup_confirm" => SetupConfirm(SetupConfirm),
        "alerting_indication" => Alerting(AlertingIndication),
        "complete_indication" => Complete(CompleteIndication),
        "tx_indication" => Tx(TxIndication),
        "notify_indication" => Notify(NotifyIndication),
        "dtmf_indication" => Dtmf(DtmfIndication),
        "release_indication" => Release(ReleaseIndication),
        "release_confirm" => ReleaseConfirm(ReleaseConfirm),
        "completion_indication" => Completion(CompletionIndication),
        "error" => Error(ErrorIndication),
    }
}

primitive! {
    /// A telephone user calls a radio or a group (table 3).
    SetupIndication {
        /// Where the gateway receives and sends the speech.
        rtp: SocketAddr,
    } optional {
        /// The DDI number that the caller dialled.
        called_number: Option<Number>,
        /// The called radio or group.
        called_identity: Option<Identity>,
        /// The caller's number, unless it is restricted or unknown.
        calling_number: Option<Number>,
        /// The identity in the caller's subaddress. The ISDN does not verify it.
        calling_identity: Option<Identity>,
        /// The user is not to be shown.
        restricted: bool,
        /// The number from which the ISDN diverted the call.
        redirected_from: Option<Number>,
        /// The call priority that the caller dialled, 0 to 15 (annex E).
        priority: Option<u8>,
        /// The area that the caller dialled, 0 to 15 (annex E).
        area: Option<u8>,
        /// The earlier call that this one completes.
        recall_of: Option<CallId>,
    }
}

primitive! {
    /// The ISDN has taken on a call to a telephone (table 3).
    SetupConfirm {
        /// How it is getting on.
        status: CallStatus,
        /// Which telephone.
        number: Number,
        /// Where the gateway receives and sends the speech.
        rtp: SocketAddr,
    }
}

primitive! {
    /// A telephone is ringing (§4.6.1.3.1).
    AlertingIndication {
        /// Which telephone.
        number: Number,
    } optional {
        /// Why it may take longer.
        notification: Option<Notification>,
        /// The ISDN would watch the telephone for the caller.
        completion_possible: bool,
    }
}

primitive! {
    /// A telephone has answered (table 1).
    CompleteIndication {
        /// Which telephone, as it was called.
        number: Number,
    } optional {
        /// Who answered, unless that is restricted or unknown.
        connected_number: Option<Number>,
        /// Who answered is not to be shown.
        restricted: bool,
    }
}

primitive! {
    /// A telephone user asks for the floor or gives it up (table 4).
    TxIndication {
        /// Which of the two.
        condition: TxCondition,
        /// How urgently.
        priority: TxPriority,
    } optional {
        /// Who, unless that is restricted or unknown.
        number: Option<Number>,
        /// The user is not to be shown as the talker (§4.4.10.3).
        restricted: bool,
    }
}

primitive! {
    /// Tells the radio user what an ISDN service did (§4.4).
    NotifyIndication {
        /// What it did.
        notification: Notification,
    } optional {
        /// For `forwarded`, where the call went; else which telephone member is meant.
        number: Option<Number>,
    }
}

primitive! {
    /// Digits that the telephone user keyed (§6.2.5.1).
    DtmfIndication {
        /// Of `0` to `9`, `*`, `#` and `A` to `D`.
        digits: String,
    }
}

primitive! {
    /// A telephone has left the call, or could not be reached (table 2). The call ends with its
    /// last telephone.
    ReleaseIndication {
        /// Why.
        cause: Cause,
    } optional {
        /// The Q.850 cause behind it.
        isdn_cause: Option<u8>,
        /// Which telephone. Without it, the whole call has ended.
        number: Option<Number>,
        /// The ISDN would watch the telephone for the caller.
        completion_possible: bool,
    }
}

primitive! {
    /// A release request is carried out, and the call's name is free (table 2).
    ReleaseConfirm {}
}

primitive! {
    /// The ISDN's step in completing a call that failed, under that call's name.
    CompletionIndication {
        /// The step.
        step: CompletionStep,
    } optional {
        /// With `watch`, what to wait for.
        service: Option<CompletionService>,
        /// With `watch`, whom to watch.
        identity: Option<Identity>,
    }
}

primitive! {
    /// A request could not be acted on, and has changed nothing.
    ErrorIndication {
        /// Why, for a person to read.
        message: String,
    }
}
