//! Parsers take anything, and read back what was written; the stack outlives any message.

use proptest::collection::vec;
use proptest::prelude::*;
use tetra_isdn_dss1::Access;
use tetra_isdn_dss1::q921::Frame;
use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::*;
use tetra_isdn_dss1::{Side, explain};

use crate::script::Script;

/// One of every operation, outcome and other component.
pub fn components() -> Vec<Component> {
    use CompletionOperation::*;
    let number = Number::new("895550100").of_type(TypeOfNumber::NATIONAL);
    let hidden = Number { plan: NumberingPlan::PRIVATE, ..Number::new("47").restricted(true) };
    let address = Address { number: number.clone(), subaddress: Some(Subaddress::nsap("12")) };
    let elements = Elements::from(Bearer::SPEECH);
    let (reason, subscription) = (DiversionReason::BUSY, Subscription::WITH_NUMBER);
    let request = Retained {
        specific_recall: true,
        reference: 5,
        called: Some(address.clone()),
        elements: elements.clone(),
    };
    let mut operations = vec![
        Operation::UserUserService { service: 3, preferred: true },
        Operation::DivertingLeg1 { reason, subscription, diverted_to: Some(number.clone()) },
        Operation::DivertingLeg1 {
            reason,
            subscription,
            diverted_to: Some(Number::new("").restricted(true)),
        },
        Operation::DivertingLeg2 {
            count: 2,
            reason,
            diverting: Some(hidden.clone()),
            original_called: Some(number.clone()),
        },
        Operation::DivertingLeg3 { presentation_allowed: true },
        Operation::DiversionInformation {
            reason,
            basic_service: 1,
            original_called: None,
            last_diverting: Some(hidden.clone()),
        },
        Operation::CallDeflection { to: address.clone(), presentation_allowed: Some(false) },
        Operation::CallRerouting {
            reason,
            to: address.clone(),
            count: 1,
            elements: elements.clone(),
            last_rerouting: hidden.clone(),
            subscription,
        },
        Operation::EctInform { active: true, number: Some(number.clone()) },
        Operation::RequestSubaddress,
        Operation::SubaddressTransfer(Subaddress {
            user_specified: true,
            odd: true,
            octets: vec![0x10],
        }),
        Operation::EctLoopTest { identity: -3 },
        Operation::CallFreephone(number),
        Operation::StatusRequest { compatibility_mode: 0, elements: elements.clone() },
    ];
    for stage in [ChargeStage::Subtotal, ChargeStage::End] {
        let money = Charge::Currency { currency: "EUR".into(), amount: 12_345, exponent: -2 };
        let charges = [Charge::NotAvailable, Charge::Free, Charge::Units(200), money];
        operations.extend(charges.map(|charge| Operation::AdviceOfCharge { stage, charge }));
    }
    let mut completion = vec![
        CallInfoRetain { linkage: 127 },
        EraseCallLinkageId { linkage: 0 },
        Deactivate { reference: 1 },
        Erase { request: request.clone(), reason: 2 },
        RemoteUserFree(request.clone()),
        BFree(request.clone()),
        StatusRequest(Retained { called: None, ..request }),
        Call { reference: 1 },
        StopAlerting { reference: 1 },
        TAvailable,
        TRemoteUserFree,
        TSuspend,
        TResume,
        TCall,
    ];
    let mut outcomes = vec![
        Outcome::Done,
        Outcome::CallerStatus { free: true },
        Outcome::TerminalStatus(1),
        Outcome::LoopTest(1),
    ];
    for kind in [CompletionKind::Busy, CompletionKind::NoReply] {
        let calling = Some(hidden.clone().into());
        completion.extend([
            Request { kind, linkage: 3 },
            TRequest { kind, called: address.clone(), elements: elements.clone(), calling },
        ]);
        outcomes.push(Outcome::CompletionAccepted { kind, specific_recall: false, reference: 9 });
        outcomes.push(Outcome::CompletionAcceptedAtT { kind, retention: false });
    }
    operations.extend(completion.into_iter().map(Operation::Completion));
    let invokes = operations.into_iter().map(|operation| Component::Invoke { id: 128, operation });
    let results = outcomes.into_iter().map(|outcome| Component::ReturnResult { id: -129, outcome });
    let rest = [
        Component::ReturnError { id: 1, error: Code::REJECTED_BY_USER },
        Component::Reject { id: Some(0), problem: Problem::MISTYPED_ARGUMENT },
        Component::Reject { id: None, problem: Problem::BADLY_STRUCTURED_COMPONENT },
    ];
    invokes.chain(results).chain(rest).collect()
}

fn read_back<E: Element + Clone + PartialEq + std::fmt::Debug>(element: E) {
    assert_eq!(Elements::from(element.clone()).get(), Some(element));
}

#[test]
fn every_component_reads_back() {
    components().into_iter().for_each(read_back);
}

/// Elements with real identifiers, and real components with an octet changed, which reach deeper than noise does.
fn elements() -> impl Strategy<Value = Vec<u8>> {
    let known: Vec<u8> = (0..=0x7F).filter(|&id| ElementId(id).name().is_some()).collect();
    let framed = (prop::sample::select(known), vec(any::<u8>(), 0..8))
        .prop_map(|(id, body)| [vec![id, body.len() as u8], body].concat());
    let damaged = (prop::sample::select(components()), 0..120usize, any::<u8>()).prop_map(
        |(component, place, octet)| {
            let mut octets = Elements::from(component).as_bytes().to_vec();
            octets.get_mut(place).into_iter().for_each(|place| *place = octet);
            octets
        },
    );
    let bearer = Just(Elements::from(Bearer::SPEECH).as_bytes().to_vec());
    vec(prop_oneof![framed, damaged, bearer, vec(any::<u8>(), 0..4)], 0..4)
        .prop_map(|parts| parts.concat())
}

fn message_type() -> impl Strategy<Value = u8> {
    prop::sample::select(
        (0..=0x7F)
            .filter(|&kind| kind == 0 || MessageType(kind).name().is_some())
            .collect::<Vec<u8>>(),
    )
}

proptest! {
    #[test]
    fn frames_read_back(octets in vec(any::<u8>(), 0..12)) {
        if let Ok(frame) = Frame::parse(&octets) {
            prop_assert_eq!(frame.to_bytes(), &octets[..]);
            prop_assert_eq!(explain::frame(&frame, Some(Side::User)).label, "Q.921");
        }
    }

    #[test]
    fn messages_keep_every_octet_and_can_be_explained(len in 0..3u8, reference: [u8; 2], kind: u8, elements in elements()) {
        let octets = [&[8, len], &reference[..len.into()], &[kind], &elements[..]].concat();
        let message = Message::parse(&octets).unwrap();
        prop_assert_eq!(message.to_bytes(), octets);
        prop_assert_eq!(explain::message(&message).children.len(), 1 + message.elements.iter().count());
        prop_assert!(!explain::summary(&message).contains('\n'));
    }

    #[test]
    fn elements_read_back(digits in "[0-9*#]{0,20}", kind in 0..8u8, presentation in 0..4u8, channels in vec(1..32u8, 1..6), id: i64) {
        let number = Number { presentation: Presentation(presentation), ..Number::new(digits).of_type(TypeOfNumber(kind)) };
        read_back(CallingNumber(number.clone()));
        read_back(RedirectingNumber { number, reason: RedirectingReason::BUSY });
        let mut channel_id = ChannelId::new(Access::Primary, Selection::Channels(channels.into_iter().collect()));
        channel_id.exclusive = true;
        read_back(channel_id);
        read_back(Component::Invoke { id, operation: Operation::Other { code: Code::Local(99), argument: vec![0; 40 * usize::from(presentation + 1)] } });
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn garbage_on_other_references_leaves_a_call_alone(garbage in vec((0..2u8, 2..6u8, message_type(), elements()), 100)) {
        let mut s = Script::primary();
        let call = s.active(1);
        for (flag, reference, kind, elements) in garbage {
            s.send_unpolled(&[&[8, 2, flag << 7, reference, kind], &elements[..]].concat());
            if kind % 8 == 2 {
                s.send_unpolled(&[&[8, 0, kind], &elements[..]].concat());
            }
            s.wait(1);
        }
        s.wait(500);
        prop_assert!(std::iter::from_fn(|| s.event()).all(|event| event.call() != Some(call)));
        prop_assert_eq!((s.state(call), s.stack.calls().count(), s.stack.free_channels().len()), (CallState::ACTIVE, 1, 29));
    }
}
