//! ROSE components in words.

use super::element::{self, number, subaddress};
use super::{Node, hex, yes_no};
use crate::q931::{Elements, Number};
use crate::rose::{
    self, Address, ChargeStage, Code, CompletionOperation, Component, Operation, Outcome, Retained,
};

pub(super) fn facility(name: &str, contents: &[u8]) -> Node {
    let (mut summary, mut children) = (Vec::new(), Vec::new());
    for component in rose::components(contents) {
        let node = match &component {
            Ok(component) => explain_component(component),
            Err(fault) => Node::new("Unreadable component", fault)
                .optional("Invoke id", fault.id)
                .field("Octets", hex(contents)),
        };
        summary.push(match component {
            Ok(Component::Invoke { .. }) => node.value.clone(),
            _ => format!("{} {}", node.label.to_lowercase(), node.value).trim_end().to_owned(),
        });
        children.push(node);
    }
    if children.is_empty() {
        return Node::new(name, "no DSS1 operation").field("Octets", hex(contents));
    }
    Node::new(name, summary.join(", ")).with(children)
}

fn operation_name(code: &Code) -> String {
    code.operation_name().map_or_else(|| format!("operation {code}"), Into::into)
}

fn explain_component(component: &Component) -> Node {
    match component {
        Component::Invoke { id, operation } => {
            let code = operation.code();
            argument(
                Node::new("Invoke", operation_name(&code))
                    .field("Invoke id", id)
                    .field("Operation", code),
                operation,
            )
        }
        Component::ReturnResult { id, outcome } => {
            let name = outcome.code().map(|code| operation_name(&code)).unwrap_or_default();
            result(Node::new("Return result", name).field("Invoke id", id), outcome)
        }
        Component::ReturnError { id, error } => {
            Node::new("Return error", error.error_name().unwrap_or("unknown"))
                .field("Invoke id", id)
                .field("Error", error)
        }
        Component::Reject { id, problem } => {
            Node::new("Reject", problem).optional("Invoke id", *id)
        }
    }
}

fn argument(node: Node, operation: &Operation) -> Node {
    let party = |name, party: &Option<Number>| party.as_ref().map(|party| number(name, party));
    match operation {
        Operation::UserUserService { service, preferred } => {
            node.field("Service", service).field("Preferred", yes_no(*preferred))
        }
        Operation::DivertingLeg1 { reason, subscription, diverted_to } => node
            .field("Reason", reason)
            .field("Subscription", subscription)
            .with(party("Diverted to", diverted_to)),
        Operation::DivertingLeg2 { count, reason, diverting, original_called } => node
            .field("Diversions", count)
            .field("Reason", reason)
            .with(party("Diverted by", diverting))
            .with(party("Originally called", original_called)),
        Operation::DivertingLeg3 { presentation_allowed } => {
            node.field("Presentation allowed", yes_no(*presentation_allowed))
        }
        Operation::DiversionInformation {
            reason,
            basic_service,
            original_called,
            last_diverting,
        } => node
            .field("Reason", reason)
            .field("Basic service", basic_service)
            .with(party("Originally called", original_called))
            .with(party("Diverted by", last_diverting)),
        Operation::CallDeflection { to, presentation_allowed } => node
            .with([address("To", to)])
            .optional("Presentation allowed", presentation_allowed.map(yes_no)),
        Operation::CallRerouting { reason, to, count, elements, last_rerouting, subscription } => {
            node.field("Reason", reason)
                .field("Diversions", count)
                .field("Subscription", subscription)
                .with([address("To", to), number("Diverted by", last_rerouting)])
                .with(embedded(elements))
        }
        Operation::AdviceOfCharge { stage, charge } => {
            node.field(if *stage == ChargeStage::Subtotal { "Subtotal" } else { "Total" }, charge)
        }
        Operation::EctInform { active, number } => node
            .field("Status", if *active { "active" } else { "alerting" })
            .with(party("Transferred to", number)),
        Operation::RequestSubaddress => node,
        Operation::SubaddressTransfer(theirs) => node.with([subaddress("Subaddress", theirs)]),
        Operation::EctLoopTest { identity } => node.field("Transfer identity", identity),
        Operation::CallFreephone(called) => node.with([number("Freephone number", called)]),
        Operation::StatusRequest { compatibility_mode, elements } => {
            node.field("Compatibility mode", compatibility_mode).with(embedded(elements))
        }
        Operation::Completion(operation) => completion(node, operation),
        Operation::Other { argument, .. } => {
            node.optional("Argument", (!argument.is_empty()).then(|| hex(argument)))
        }
    }
}

fn completion(node: Node, operation: &CompletionOperation) -> Node {
    use CompletionOperation::*;
    match operation {
        CallInfoRetain { linkage } | EraseCallLinkageId { linkage } | Request { linkage, .. } => {
            node.field("Call linkage", linkage)
        }
        Deactivate { reference } | Call { reference } | StopAlerting { reference } => {
            node.field("Reference", reference)
        }
        Erase { request, reason } => retained(node, request).field(
            "Reason",
            word(*reason, &["normal", "T-CCBS2 expired", "T-CCBS3 expired", "call failed"]),
        ),
        RemoteUserFree(request) | BFree(request) | StatusRequest(request) => {
            retained(node, request)
        }
        TRequest { called, elements, calling, .. } => node
            .with([address("Called", called)])
            .with(calling.iter().map(|it| address("Calling", it)))
            .with(embedded(elements)),
        TAvailable | TRemoteUserFree | TSuspend | TResume | TCall => node,
    }
}

fn retained(node: Node, request: &Retained) -> Node {
    node.field("Specific recall", yes_no(request.specific_recall))
        .field("Reference", request.reference)
        .with(request.called.iter().map(|called| address("Called", called)))
        .with(embedded(&request.elements))
}

fn result(node: Node, outcome: &Outcome) -> Node {
    match outcome {
        Outcome::Done => node,
        Outcome::CompletionAccepted { specific_recall, reference, .. } => {
            node.field("Specific recall", yes_no(*specific_recall)).field("Reference", reference)
        }
        Outcome::CompletionAcceptedAtT { retention, .. } => {
            node.field("Retention", yes_no(*retention))
        }
        Outcome::CallerStatus { free } => node.field("Free", yes_no(*free)),
        Outcome::TerminalStatus(status) => {
            node.field("Status", word(*status, &["free", "busy", "incompatible"]))
        }
        Outcome::LoopTest(status) => node
            .field("Status", word(*status, &["cannot tell", "no loop", "simultaneous transfer"])),
        Outcome::Other { result, .. } => node.field("Result", hex(result)),
    }
}

fn word(value: u8, words: &[&str]) -> String {
    words.get(usize::from(value)).map_or_else(|| value.to_string(), |&word| word.into())
}

fn address(name: &str, address: &Address) -> Node {
    number(name, &address.number)
        .with(address.subaddress.iter().map(|it| subaddress("Subaddress", it)))
}

/// Elements inside an argument. Each level of these costs octets, so a frame bounds the recursion.
fn embedded(elements: &Elements) -> impl Iterator<Item = Node> {
    elements.iter().map(|raw| element::explain(&raw))
}
