//! The far end of the SIP trunk, its telephones, and a network that loses, repeats and reorders.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use dsp::dtmf::Digit;
use tetra::Number;

use super::Random;
use crate::config::sip::Peering;
use crate::sim::{PhoneAction, PhoneState};
use crate::sip::{
    Agent, CallKey, Command, Event, Invitation, Presentation, Progress, Q850, Settings, Target,
};

pub const CARRIER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(127, 0, 0, 9)), 5060);
pub const GATEWAY: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 5060);

/// Longer than several repetitions of a request take.
const MAX_DELAY_MS: u64 = 3000;
const USER_BUSY: Q850 = Q850(17);

/// A telephone's call.
pub struct Call {
    key: CallKey,
    pub state: PhoneState,
    /// Where it receives speech, which no other call has had for a long time, and where it sends.
    pub address: SocketAddr,
    pub remote: Option<SocketAddr>,
}

pub struct Carrier {
    pub agent: Agent,
    pub calls: BTreeMap<Number, Call>,
    /// The packets in a hundred that are lost. As many are repeated, and as many are late.
    pub faults: u64,
    /// The messages on their way, by their time of arrival, with their destination.
    network: BTreeMap<(Instant, u64), (SocketAddr, Vec<u8>)>,
    serial: u64,
}

pub fn target(address: SocketAddr) -> Result<Vec<Target>, String> {
    Ok(vec![Target { address, name: None }])
}

impl Carrier {
    pub fn new(now: Instant) -> Self {
        let (agent, calls, network) = (Self::agent(now), BTreeMap::new(), BTreeMap::new());
        Self { agent, calls, faults: 0, network, serial: 0 }
    }

    fn agent(now: Instant) -> Agent {
        let settings = Settings { has_peer: true, ..Settings::from(&Peering::default()) };
        let mut agent = Agent::new(now, settings, |_| Ok(CARRIER));
        agent.set_peers(now, target(GATEWAY));
        agent
    }

    /// It forgets every call, and tells nobody.
    pub fn restart(&mut self, now: Instant) {
        (self.agent, self.calls) = (Self::agent(now), BTreeMap::new());
    }

    /// The telephone that is in a call, and receives its speech at this address.
    pub fn connected_at(&self, address: SocketAddr) -> Option<(&Number, &Call)> {
        let is_there = |call: &Call| call.address == address && call.state == PhoneState::Connected;
        self.calls.iter().find(|(_, call)| is_there(call))
    }

    /// An action that does not fit the telephone's state does nothing.
    pub fn act(&mut self, now: Instant, number: &Number, action: PhoneAction) {
        let Some(call) = self.calls.get_mut(number) else {
            if let PhoneAction::Dial { number: called, restricted, .. } = action {
                let caller = Presentation { number: Some(number.clone()), name: None, restricted };
                let (called, address) = (called.to_string(), self.next_address());
                let port = address.port();
                let invitation = Invitation { called, caller, port, ..Invitation::default() };
                let (state, remote) = (PhoneState::Calling, None);
                let placed = self.agent.invite(now, invitation);
                self.calls.extend(
                    placed.map(|key| (number.clone(), Call { key, state, address, remote })),
                );
            }
            return;
        };
        let mut command = |command| self.agent.command(now, call.key, command);
        match action {
            PhoneAction::Answer if call.state == PhoneState::Ringing => {
                command(Command::Answer(Presentation::default()));
                call.state = PhoneState::Connected;
            }
            PhoneAction::Reject | PhoneAction::HangUp => {
                let rejects = action == PhoneAction::Reject;
                command(Command::Release(if rejects { Q850::CALL_REJECTED } else { Q850::NORMAL }));
                self.calls.remove(number);
            }
            PhoneAction::Hold => command(Command::Hold(true)),
            PhoneAction::Retrieve => command(Command::Hold(false)),
            PhoneAction::Signal(keys) => {
                keys.chars().filter_map(Digit::from_char).map(Command::Digit).for_each(command);
            }
            PhoneAction::Answer | PhoneAction::Dial { .. } => {}
        }
    }

    fn next_address(&mut self) -> SocketAddr {
        self.serial += 1;
        SocketAddr::new(CARRIER.ip(), 20_000 + (self.serial % 20_000) as u16 * 2)
    }

    /// Takes the agent's events, and gives its next message.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<(SocketAddr, Vec<u8>)> {
        while let Some((key, event)) = self.agent.poll_event() {
            match (event, self.calls.values_mut().find(|call| call.key == key)) {
                (Event::Offered(offer), _) => self.ring(now, key, offer.called.expect("a number")),
                (Event::Answered(_), Some(call)) => call.state = PhoneState::Connected,
                (Event::Speech(remote), Some(call)) => call.remote = Some(remote.address),
                (Event::Ended { .. }, _) => self.calls.retain(|_, call| call.key != key),
                _ => {}
            }
        }
        self.agent.poll_transmit()
    }

    fn ring(&mut self, now: Instant, key: CallKey, number: Number) {
        if self.calls.contains_key(&number) {
            return self.agent.command(now, key, Command::Release(USER_BUSY));
        }
        let address = self.next_address();
        self.agent.command(now, key, Command::Port(address.port()));
        self.agent.command(now, key, Command::Progress(Progress::Ringing { waiting: false }));
        self.calls.insert(number, Call { key, state: PhoneState::Ringing, address, remote: None });
    }

    /// How often a packet arrives.
    pub fn copies(&self, random: &mut Random) -> usize {
        let [is_lost, is_repeated] = [(); 2].map(|()| random.below(100) < self.faults);
        if is_lost { 0 } else { 1 + usize::from(is_repeated) }
    }

    /// Puts a message of either end on the network.
    pub fn carry(&mut self, now: Instant, random: &mut Random, message: (SocketAddr, Vec<u8>)) {
        for _ in 0..self.copies(random) {
            let late_ms =
                if random.below(100) < self.faults { random.below(MAX_DELAY_MS) } else { 0 };
            self.serial += 1;
            self.network
                .insert((now + Duration::from_millis(late_ms), self.serial), message.clone());
        }
    }

    /// The next message that has arrived, and where.
    pub fn poll_arrival(&mut self, now: Instant) -> Option<(SocketAddr, Vec<u8>)> {
        Some(self.network.first_entry().filter(|first| first.key().0 <= now)?.remove())
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.network.keys().next().map(|&(at, _)| at).into_iter().chain(self.agent.deadline()).min()
    }
}
