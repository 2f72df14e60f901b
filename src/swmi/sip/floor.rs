//! The floor of a simplex call. SIP has none, so the core's speech stands for its talk button.

use tetra::isdncc::{
    CallId, TxCondition, TxIndication, TxPriority, TxRequest, TxResponse, TxStatus,
};

use super::call::Member;
use super::interconnect::Context;

struct Claim {
    name: CallId,
    priority: TxPriority,
}

#[derive(Default)]
pub struct Floor {
    /// The telephone that has the floor. It keeps it even if the core speaks.
    talker: Option<Claim>,
    /// By priority, and then by age.
    queue: Vec<Claim>,
    core_speaks: bool,
}

impl Floor {
    pub fn is_taken(&self) -> bool {
        self.core_speaks || self.talker.is_some()
    }

    pub fn handle_indication(
        &mut self,
        cx: &mut Context,
        members: &[Member],
        from: &Member,
        indication: &TxIndication,
    ) {
        if indication.condition == TxCondition::Ceased {
            return self.cease(cx, members, &from.name);
        }
        let dialled = match from.priority {
            15.. => TxPriority::Emergency,
            12.. => TxPriority::PreEmptive,
            _ => TxPriority::Normal,
        };
        let new = Claim { name: from.name.clone(), priority: indication.priority.max(dialled) };
        self.queue.retain(|claim| claim.name != new.name);
        let pre_empts = new.priority >= TxPriority::PreEmptive;
        let is_granted = match &self.talker {
            Some(old) => old.name == new.name || (pre_empts && new.priority > old.priority),
            None => pre_empts || !self.core_speaks,
        };
        if !is_granted {
            cx.tell(&new.name, TxResponse::new(TxStatus::Queued, true));
            let place = self.queue.partition_point(|claim| claim.priority >= new.priority);
            return self.queue.insert(place, new);
        }
        match self.talker.replace(new) {
            Some(old) if old.name == from.name => {}
            Some(old) => cx.tell(&old.name, TxRequest::new(TxStatus::Interrupt, true)),
            None => self.announce(cx, members),
        }
        cx.tell(&from.name, TxResponse::new(TxStatus::Granted, true));
    }

    /// A telephone gives up the floor or its request, or has left.
    pub fn cease(&mut self, cx: &mut Context, members: &[Member], name: &CallId) {
        self.queue.retain(|claim| claim.name != *name);
        if self.talker.take_if(|talker| talker.name == *name).is_some() {
            self.pass_on(cx, members);
        }
    }

    pub fn handle_speech(&mut self, cx: &mut Context, members: &[Member], core_speaks: bool) {
        self.core_speaks = core_speaks;
        if self.talker.is_none() {
            self.pass_on(cx, members);
        }
    }

    fn pass_on(&mut self, cx: &mut Context, members: &[Member]) {
        let may_talk = |next: &Claim| !self.core_speaks || next.priority >= TxPriority::PreEmptive;
        self.talker = self.queue.first().is_some_and(may_talk).then(|| self.queue.remove(0));
        self.announce(cx, members);
        if let Some(talker) = &self.talker {
            cx.tell(&talker.name, TxRequest::new(TxStatus::Granted, true));
        }
    }

    /// Tells each telephone user who does not want the floor whether it is free.
    fn announce(&self, cx: &mut Context, members: &[Member]) {
        let status = if self.is_taken() { TxStatus::GrantedToOther } else { TxStatus::Ceased };
        for Member { name, .. } in members {
            if self.talker.iter().chain(&self.queue).all(|claim| claim.name != *name) {
                cx.tell(name, TxRequest::new(status, true));
            }
        }
    }
}
