//! Work that waits for a turn, takes as long as it needs, and ends when its client leaves.

use std::sync::Arc;

use axum::http::StatusCode;
use slotwise_api::Control;
use tokio::sync::Semaphore;

use super::refusal::Refusal;

/// A handler is dropped when its connection ends.
struct Presence(Control<'static>);

impl Drop for Presence {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Waits for a turn, then works off the network's threads. The control cancels if the client goes.
pub async fn in_turn<T: Send + 'static>(
    turns: Arc<Semaphore>,
    work: impl FnOnce(&Control) -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    let failed = || Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "the work was lost");
    let turn = turns.acquire_owned().await.map_err(|_| failed())?;
    let presence = Presence(Control::default());
    let control = presence.0.clone();
    let task = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work(&control)
    });
    task.await.map_err(|_| failed())?
}
