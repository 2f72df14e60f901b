//! The client against the server, on loopback.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use super::*;
use crate::swmi::brew::net::{Client, Connection, Event, Server};
use crate::swmi::brew::wire::Data;

struct Events(mpsc::Receiver<Event>);

impl Events {
    async fn next(&mut self) -> Event {
        tokio::time::timeout(Duration::from_secs(20), self.0.recv()).await.unwrap().unwrap()
    }

    async fn connection(&mut self) -> Connection {
        loop {
            if let Event::Connected(_, connection) = self.next().await {
                return connection;
            }
        }
    }
}

fn server() -> (u16, Events) {
    let settings = toml::from_str("listen = '127.0.0.1:0'\nstations = { 1 = 'a', 2 = 'b' }");
    let (server, (sender, events)) = (Server::bind(&settings.unwrap()).unwrap(), mpsc::channel(8));
    let port = server.port();
    tokio::spawn(server.run(sender));
    (port, Events(events))
}

fn client(port: u16, path: &str, user: u8, password: &str) -> Events {
    let login = format!("login = {{ username = {user}, password = '{password}' }}");
    let settings = toml::from_str(&format!("url = 'ws://127.0.0.1:{port}{path}'\n{login}"));
    let (sender, events) = mpsc::channel(8);
    tokio::spawn(Client::new(&settings.unwrap()).unwrap().unwrap().run(sender));
    Events(events)
}

#[tokio::test]
async fn a_client_logs_in_and_comes_back_after_a_loss() {
    let (port, mut server) = server();
    let (mut client, message) = (client(port, "", 1, "a"), Message::Call([1; 16], SPEECH));
    for _ in 0..2 {
        let (station, to_server) = (server.connection().await, client.connection().await);
        assert!(station.name == "1" && station.send(&message) && to_server.send(&message));
        for events in [&mut server, &mut client] {
            assert!(matches!(events.next().await, Event::Message(_, got) if got == message));
        }
        station.abort();
        assert!(matches!(client.next().await, Event::Lost(..)));
    }
}

#[tokio::test]
async fn a_failed_login_names_its_cause() {
    let (port, _server) = server();
    for (path, password, cause) in [("", "b", "the password"), ("/other", "a", "404 Not Found")] {
        let event = client(port, path, 1, password).next().await;
        assert!(matches!(event, Event::LoginFailed(problem) if problem.contains(cause)));
    }
}

#[tokio::test]
async fn idle_and_endless_requests_keep_no_station_out() {
    let (port, mut server) = server();
    let mut strangers = Vec::new();
    for _ in 0..100 {
        strangers.push(TcpStream::connect(("127.0.0.1", port)).await.unwrap());
    }
    let endless = strangers.last_mut().unwrap();
    endless.write_all(&[b'a'; 9000]).await.unwrap();
    assert!(!matches!(endless.read(&mut [0]).await, Ok(1)));
    let _client = client(port, "", 1, "a");
    assert_eq!(server.connection().await.name, "1");
}

#[tokio::test]
async fn a_station_that_stops_reading_holds_up_no_other() {
    let (port, mut server) = server();
    // It stops, since nobody takes its events.
    let _stalled_client = client(port, "", 1, "a");
    let stalled = server.connection().await;
    let mut other_client = client(port, "", 2, "b");
    let (other, _to_server) = (server.connection().await, other_client.connection().await);

    let long = Message::Call([1; 16], Body::ShortData(Data { bits: 2047, octets: vec![0; 256] }));
    let mut rounds = 0;
    while (0..1000).all(|_| stalled.send(&long)) {
        rounds += 1;
        assert!(rounds < 1000 && other.send(&Message::Call([2; 16], SPEECH)));
        assert!(matches!(other_client.next().await, Event::Message(..)));
    }
    assert!(rounds >= 8, "it was given up after {rounds} rounds");
}
