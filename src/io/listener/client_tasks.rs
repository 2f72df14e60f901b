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
            self.close_one(&format!("{MAX_CLIENTS} others are open"));
        }
    }

    /// Closes the oldest connection of the address that has the most, unless it is the only one.
    pub fn close_one(&mut self, reason: &str) {
        let share = |&at: &usize| self.0.iter().filter(|(ip, _)| *ip == self.0[at].0).count();
        // Of equals, `max_by_key` gives the last.
        if let Some(oldest) = (0..self.0.len().saturating_sub(1)).rev().max_by_key(share) {
            let (peer, task) = self.0.remove(oldest);
            task.abort();
            tracing::warn!(%peer, "a connection is closed, since {reason}");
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
