//! A limit on connections, which closes an old one to admit a new one.

use std::net::IpAddr;

use tokio::task::AbortHandle;

const MAX_CLIENTS: usize = 64;

/// The tasks that serve clients, oldest first.
///
/// To refuse newcomers when it is full would let a few idle connections lock everybody out. So the
/// address with the most connections loses its oldest.
#[derive(Default)]
pub struct ClientTasks(Vec<(IpAddr, AbortHandle)>);

impl ClientTasks {
    pub fn admit(&mut self, from: IpAddr, task: AbortHandle) {
        self.0.retain(|(_, task)| !task.is_finished());
        self.0.push((from, task));
        if self.0.len() > MAX_CLIENTS {
            let share = |&at: &usize| self.0.iter().filter(|(ip, _)| *ip == self.0[at].0).count();
            // Of equals, `max_by_key` gives the last.
            let oldest = (0..self.0.len()).rev().max_by_key(share).unwrap_or(0);
            let (peer, task) = self.0.remove(oldest);
            task.abort();
            tracing::warn!(%peer, "a connection is closed, since {MAX_CLIENTS} others are open");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_flood_from_one_address_displaces_only_its_own_connections() {
        let mut client_tasks = ClientTasks::default();
        let mut join = |host: u8| {
            let task = tokio::spawn(std::future::pending::<()>());
            client_tasks.admit([192, 0, 2, host].into(), task.abort_handle());
            task
        };
        let patient = join(1);
        let mut flood: Vec<_> = (0..MAX_CLIENTS).map(|_| join(2)).collect();
        assert!(flood.remove(0).await.unwrap_err().is_cancelled());
        assert!(!patient.is_finished() && !flood.iter().any(|task| task.is_finished()));
    }
}
