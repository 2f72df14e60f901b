//! Our network side against libpri as a PBX or as the telephones of a bus, and Q.SIG against libpri.

use tetra_isdn_dss1::Party;

use super::*;

fn network(access: Access, terminals: usize) -> Rig {
    let mut config = Config::new(access, Side::Network);
    config.accept_hold = true;
    Rig::up(config, terminals)
}

fn qsig(access: Access, side: Side, logical_channels: bool) -> Rig {
    let mut config = Config::new(access, side);
    (config.signalling, config.logical_channels) = (Signalling::Qsig, logical_channels);
    Rig::up(config, 1)
}

impl Rig {
    #[track_caller]
    fn assert_idle(&mut self) {
        self.until(|rig| rig.stack.calls().next().is_none().then_some(())).expect("no calls");
        assert_eq!(self.stack.counters().bad_messages, 0);
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn libpri_lifts_the_handset_dials_holds_and_retrieves() {
    for access in EVERY_ACCESS {
        let mut rig = network(access, 1);
        rig.tell("call a - overlap channel=any");
        let call = find!(rig, (), Event::Incoming { call, channel: 1, .. } => call);
        let in_band = Progress::new(ProgressDescription::IN_BAND);
        rig.stack.setup_ack(now(), call, in_band.into()).unwrap();
        rig.want("setup_ack", &["channel:1"]);
        rig.tell("digits a 5");
        find!(rig, (), Event::Information { message, .. } if message.has::<CalledNumber>());
        let name = rig.stack.name_elements(Party::Connected, "Werkstatt Süd");
        rig.stack.connect(now(), call, name.with(ConnectedNumber(Number::new("5")))).unwrap();
        rig.want("connected_line", &["number:5", "name:Werkstatt Sud"]);

        rig.tell("hold a");
        find!(rig, (), Event::Held { .. });
        rig.want("hold_ack", &[]);
        assert!(rig.stack.busy_channels().is_empty());
        rig.tell("call b 6 channel=any");
        let second = find!(rig, (), Event::Incoming { call, channel: 1, .. } => call);
        rig.stack.alerting(now(), second, NONE).unwrap();
        rig.want("alerting", &["id:b"]);
        rig.tell("retrieve a");
        find!(rig, (), Event::Retrieved { channel: 2, .. });
        rig.want("retrieve_ack", &["channel:2"]);

        rig.tell("hangup a 16");
        assert_eq!(rig.released_by_libpri(call), Cause::NORMAL_CLEARING);
        rig.stack.clear(now(), second, Cause::USER_BUSY, in_band.into()).unwrap();
        rig.want("disconnect", &["id:b", "cause:17"]);
        rig.assert_idle();
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn libpri_takes_a_diverted_call_with_its_callers_name() {
    for access in EVERY_ACCESS {
        let mut rig = network(access, 1);
        let mut extra = rig.stack.name_elements(Party::Calling, "Night shift");
        let (number, reason) = (Number::new("30555177"), DiversionReason::BUSY);
        match access {
            Access::BasicBus => extra.push(RedirectingNumber { number, reason: reason.into() }),
            _ => extra.push(rig.stack.invoke(Operation::DivertingLeg2 {
                count: 1,
                reason,
                diverting: Some(number),
                original_called: None,
            })),
        }
        let call = rig.stack.setup(now(), setup().with_all(&extra)).unwrap();
        let ring = rig.want("ring", &["name:Night shift", "redirecting:30555177", "exclusive:1"]);
        rig.tell(&format!("alert {0}\nanswer {0}", field(&ring, "id")));
        find!(rig, (), Event::Alerting { .. });
        find!(rig, (), Event::Connected { .. });
        rig.want("connect_ack", &[]);
        rig.stack.release(now(), call, NONE).unwrap();
        rig.assert_idle();
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn of_three_libpri_telephones_one_is_busy_two_ring_and_one_gets_the_call() {
    let mut rig = network(Access::BasicBus, 3);
    // libpri loses a call that is offered while it is still starting its link.
    let started = now();
    rig.until(|_| (started.elapsed() > Duration::from_millis(1500)).then_some(()));
    let call = rig.stack.setup(now(), setup()).unwrap();
    (0..3).for_each(|peer| _ = rig.want("ring", &[&format!("peer:{peer}")]));
    for (peer, command) in ["hangup in1 17", "alert in1", "alert in1"].into_iter().enumerate() {
        rig.tell_peer(peer, command);
    }
    find!(rig, (), Event::Alerting { .. });
    rig.want("hangup", &["peer:0"]);
    rig.tell_peer(2, "answer in1");
    find!(rig, (), Event::Connected { .. });
    rig.want("connect_ack", &["peer:2"]);
    rig.want("hangup", &["peer:1", "cause:26"]);

    // The first call of each of these has the same call reference.
    rig.tell_peer(0, "call a 1 channel=any");
    let other = rig.answer();
    rig.tell_peer(1, "call a 1 channel=any");
    rig.want("hangup", &["peer:1", "cause:34"]);
    for call in [call, other] {
        rig.stack.release(now(), call, NONE).unwrap();
        find!(rig, (), Event::Released { message: Some(_), .. });
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn a_libpri_telephone_gets_a_new_tei_after_our_new_start() {
    let mut rig = network(Access::BasicBus, 1);
    rig.start(true);
    rig.want("link_up", &[]);
    let (_, id) = rig.dial(setup());
    rig.tell(&format!("answer {id}"));
    find!(rig, (), Event::Connected { .. });
}

#[test]
#[ignore = "needs libpri-dev"]
fn qsig_calls_carry_names_both_ways() {
    for access in [Access::Primary, Access::BasicPointToPoint] {
        for side in [Side::User, Side::Network] {
            let mut rig = qsig(access, side, false);
            let name = rig.stack.name_elements(Party::Calling, "Werkstatt Süd");
            let call = rig.stack.setup(now(), setup().with_all(&name).request_uus()).unwrap();
            let id = field(&rig.want("ring", &["name:Werkstatt S\\u00fcd"]), "id");
            rig.tell(&format!("alert {id}\nanswer {id} connected=21 name=Porter"));
            let connect = find!(rig, (), Event::Connected { message, .. } => message);
            assert_eq!(rig.stack.name_in(&connect).unwrap(), "Porter");
            rig.stack.status_enquiry(now(), call).unwrap();

            // Its diversion is a service that we do not have, which must not cost the call.
            rig.tell("call a 30555105 calling=22 name=Canteen redirecting=23 channel=2");
            let (other, offer) =
                find!(rig, (), Event::Incoming { call, message, .. } => (call, message));
            assert_eq!(rig.stack.name_in(&offer).unwrap(), "Canteen");
            rig.stack.alerting(now(), other, NONE).unwrap();
            let name = rig.stack.name_elements(Party::Connected, "Łódź");
            rig.stack.connect(now(), other, name).unwrap();
            rig.want("connected_line", &["name:\\u00c5\\u0081\\u00c3\\u00b3d", "charset:9"]);
            find!(rig, (), Event::ConnectAck { .. });

            rig.stack.release(now(), call, NONE).unwrap();
            rig.tell("hangup a 16");
            rig.released_by_libpri(other);
            rig.assert_idle();
        }
    }
}

#[test]
#[ignore = "needs libpri-dev"]
fn qsig_agrees_on_timeslots_with_either_numbering() {
    for logical in [false, true] {
        let mut rig = qsig(Access::Primary, Side::User, logical);
        for timeslot in [15, 17, 30] {
            rig.stack.setup(now(), setup().on_channel(timeslot)).unwrap();
            let id = field(&rig.want("ring", &[&format!("channel:{timeslot}")]), "id");
            rig.tell(&format!("proceed {id}"));
            find!(rig, (), Event::Channel { channel, .. } if channel == timeslot);
        }
        rig.tell("call a 1 channel=31\nrestart 17");
        find!(rig, (), Event::Incoming { channel: 31, .. });
        find!(rig, (), Event::Restarted { channels } if channels == ChannelSet::only(17));
    }
}
