//! Why a line or a core is down, and what an operator should check.

use std::net::SocketAddr;

use crate::config::core::{Core, Settings};
use crate::config::isdn::{self, Access, Transport};
use crate::config::line::{self, Line};
use crate::ports::line::{Alarm, Counters};

/// Of a line that is down. `alarm` is its transport's, which comes only after a fault has lasted.
pub fn line(line: &Line, alarm: Option<Alarm>, counters: &Counters) -> String {
    match &line.settings {
        line::Settings::Isdn(line) => isdn_line(line, alarm, counters),
        line::Settings::Sip(trunk) => trunk.peering.advice(trunk.bind),
    }
}

fn isdn_line(line: &isdn::Line, alarm: Option<Alarm>, counters: &Counters) -> String {
    let address =
        |address: Option<SocketAddr>| address.map(|it| it.to_string()).unwrap_or_default();
    let (bind, peer) = (address(line.bind), address(line.peer));
    let (socket, interface, number) = line.e1d();
    let e1 = match line.transport {
        Transport::OsmoE1d => {
            format!("interface {interface}, line {number} of osmo-e1d at {}", socket.display())
        }
        Transport::Dahdi => format!("DAHDI span {}", line.dahdi_span()),
        Transport::Cesopsn => format!("the peer at {peer}"),
    };
    let alarm = match alarm {
        Some(alarm) => alarm,
        None if counters.packets.get() > 0 => {
            let d_channel = match line.d_peer {
                Some(d_peer) => format!("between {} and {d_peer}", address(line.d_bind)),
                None if line.access == Access::Primary => format!("in timeslot 16 of {e1}"),
                None => format!("on {e1}"),
            };
            let side = if line.dss1().side == dss1::Side::User { "network" } else { "user" };
            return format!(
                "the data link is not established; check that the far end is the {side} side of \
                 a \"{}\" line, with its D channel {d_channel}",
                line.access
            );
        }
        None if counters.malformed.get() > 0 => Alarm::WrongPackets,
        None => Alarm::NoPackets,
    };
    let check = match alarm {
        Alarm::NoPackets | Alarm::NoDaemon if line.transport != Transport::Cesopsn => {
            format!("that {e1} exists and is running")
        }
        Alarm::NoPackets if counters.foreign.get() > 0 => {
            format!("`peer`, which is {peer}: packets have come to {bind} from another address")
        }
        Alarm::NoPackets => {
            format!("that {peer} sends UDP to {bind}, and that no firewall blocks it")
        }
        Alarm::WrongPackets => format!("those settings in {e1}"),
        Alarm::PeerHearsNothing => {
            format!("that {peer} accepts UDP from {bind}, and that no firewall blocks it")
        }
        Alarm::RemoteDefect => format!("the transmit pair and the CRC-4 setting of {e1}"),
        Alarm::LossOfFrame => format!("the clock source and the CRC-4 setting of {e1}"),
        Alarm::AllOnes => format!("with the carrier the circuit of {e1}"),
        _ => format!("the cable between the exchange and {e1}"),
    };
    format!("{alarm}; check {check}")
}

/// What to check while a core is down.
pub fn core(core: &Core) -> String {
    match &core.settings {
        Settings::Builtin(_) => "check the log".to_owned(),
        Settings::Sap(sap) => {
            let guard = sap.guard();
            let protocol = if guard.tls().is_some() { "TLS" } else { "TCP" };
            let token = if guard.token.is_some() { " and sends the `token`" } else { "" };
            format!("check that it connects to {} by {protocol}{token}", sap.listen)
        }
        Settings::Sip(sip) => sip.peering.advice(sip.listen),
        Settings::Pei(pei) => {
            format!("check that the radio on {} is on, and set to {} baud", pei.port, pei.baud)
        }
        Settings::Brew(brew) => brew.advice(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Config, Document};

    fn config(text: &str) -> Config {
        Config::read(&Document::new("site.toml".as_ref(), text.as_bytes()).unwrap()).unwrap()
    }

    #[test]
    fn a_line_blames_its_data_link_only_once_packets_have_come() {
        let [bind, peer] = ["192.0.2.1:5000", "192.0.2.2:6000"];
        let settings = Line::primary("e1", bind.parse().unwrap(), peer.parse().unwrap());
        let counters = Counters::default();
        for (counter, expected) in [
            (&counters.lost, "no packets come from the peer; check that 192.0.2.2:6000 sends"),
            (&counters.foreign, "to 192.0.2.1:5000 from another address"),
            (&counters.malformed, "do not match `timeslots`"),
            (&counters.packets, "the data link is not established"),
        ] {
            counter.add(1);
            let text = line(&settings, None, &counters);
            assert!(text.contains(expected) && text.contains(peer), "{text}");
        }
    }

    #[test]
    fn an_alarm_of_osmo_e1d_names_the_socket_and_the_line() {
        let config = config(
            "[[line]]\nname = 'e1'\naccess = 'pri'\ntransport = 'osmo-e1d'\n\
             e1d_socket = '/run/e1d'\ne1d_line = 2",
        );
        for alarm in [None, Some(Alarm::NoDaemon), Some(Alarm::LossOfSignal)] {
            let text = line(&config.lines[0], alarm, &Counters::default());
            assert!(text.contains("interface 0, line 2 of osmo-e1d at /run/e1d"), "{text}");
        }
    }

    #[test]
    fn an_alarm_of_a_card_names_the_span_and_the_side_that_the_far_end_must_be() {
        let keys = "name = 's0', access = 'bri', side = 'network', transport = 'dahdi'";
        let config = config(&format!("line = [{{ {keys}, dahdi_span = 3 }}]"));
        let counters = Counters::default();
        for alarm in [None, Some(Alarm::LossOfSignal), Some(Alarm::RemoteDefect)] {
            let text = line(&config.lines[0], alarm, &counters);
            assert!(text.contains("DAHDI span 3"), "{text}");
        }
        counters.packets.add(1);
        let text = line(&config.lines[0], None, &counters);
        assert!(text.contains("the user side") && text.ends_with("on DAHDI span 3"), "{text}");
    }

    #[test]
    fn each_kind_of_core_names_its_address_or_device() {
        for (keys, expected) in [
            ("kind = 'sap'\nlisten = '127.0.0.1:7100'", "127.0.0.1:7100 by TCP"),
            ("kind = 'sip'\npeer = '127.0.0.1:5062'", "127.0.0.1:5062 answers"),
            ("kind = 'pei'\nport = '/dev/ttyUSB3'", "/dev/ttyUSB3"),
        ] {
            let text = core(&config(&format!("[core]\n{keys}")).cores[0]);
            assert!(text.contains(expected), "{text}");
        }
    }
}
