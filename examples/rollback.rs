//! Rollback networking with the `ggrs` crate. Saving a frame is a snapshot, loading one is an
//! assignment, and the checksum is the state's fingerprint.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use everlisp::{Environment, HostObject, Value};
use ggrs::{
    Config, DesyncDetection, Frame, GgrsError, GgrsEvent, GgrsRequest, Message, NonBlockingSocket,
    P2PSession, PlayerType, PredictRepeatLast, SessionBuilder, SessionState,
};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const FRAMES: Frame = 200;
/// How many times a peer polls before a message reaches it.
const DELAY: usize = 4;

/// Two players walk round a ring, and score when they meet the coin.
const RULES: &str = "
    (defvar places (vector 0 8))
    (defvar coin 4)
    (defun walk (player step)
      (set! (nth places player) (modulo (+ (nth places player) step) 16))
      (when (= (nth places player) coin)
        (award player)
        (set! coin (random 16))))
    (lambda (first second) (walk 0 first) (walk 1 second))";

/// A part of the game that is kept in Rust.
#[derive(Clone, Default)]
struct Scores([u32; 2]);

impl HostObject for Scores {
    const IS_SINGLETON: bool = true;

    fn fingerprint(&self) -> Option<u64> {
        Some(u64::from(self.0[0]) << 32 | u64::from(self.0[1]))
    }
}

struct Game {
    env: Environment,
    tick: Value,
    /// The latest fingerprint of each frame.
    fingerprints: BTreeMap<Frame, u64>,
    rollbacks: usize,
}

impl Config for Game {
    type Input = i8;
    type InputPredictor = PredictRepeatLast;
    type State = Environment;
    type Address = usize;
}

impl Game {
    fn new() -> Result<Self> {
        let mut env = Environment::new();
        env.set_seed(7);
        env.set_singleton(Scores::default())?;
        env.register("award", |scores: &mut Scores, player: usize| {
            scores.0[player] += 1;
        })?;
        let tick = env.eval(RULES)?;
        Ok(Self {
            env,
            tick,
            fingerprints: BTreeMap::new(),
            rollbacks: 0,
        })
    }

    fn obey(&mut self, requests: Vec<GgrsRequest<Self>>) -> Result<()> {
        for request in requests {
            match request {
                GgrsRequest::SaveGameState { cell, frame } => {
                    let fingerprint = self.env.fingerprint()?;
                    cell.save(frame, Some(self.env.snapshot()), Some(fingerprint.into()));
                    self.fingerprints.insert(frame, fingerprint);
                }
                GgrsRequest::LoadGameState { cell, .. } => {
                    self.env = cell.load().ok_or("the frame was not saved")?;
                    self.rollbacks += 1;
                }
                GgrsRequest::AdvanceFrame { inputs } => {
                    self.env
                        .call(&self.tick, inputs.iter().map(|(step, _)| *step))?;
                }
            }
        }
        Ok(())
    }
}

/// What a player presses. It changes often, so the other side often guesses wrong.
fn input(player: usize, frame: Frame) -> i8 {
    [1, 1, 0, 1, -1, 1, 1][(frame as usize / (2 + player)) % 7]
}

/// The messages on their way to one peer, in a batch for each of its next polls.
type Wire = Rc<RefCell<VecDeque<Vec<Message>>>>;

struct Socket {
    player: usize,
    wires: [Wire; 2],
}

impl NonBlockingSocket<usize> for Socket {
    fn send_to(&mut self, message: &Message, to: &usize) {
        self.wires[*to].borrow_mut()[DELAY - 1].push(message.clone());
    }

    fn receive_all_messages(&mut self) -> Vec<(usize, Message)> {
        let mut wire = self.wires[self.player].borrow_mut();
        wire.push_back(Vec::new());
        let arrived = wire.pop_front().into_iter().flatten();
        arrived.map(|message| (1 - self.player, message)).collect()
    }
}

struct Peer {
    player: usize,
    session: P2PSession<Game>,
    game: Game,
}

impl Peer {
    fn new(player: usize, wires: [Wire; 2]) -> Result<Self> {
        let session = SessionBuilder::new()
            .with_input_delay(1)
            .with_desync_detection_mode(DesyncDetection::On { interval: 1 })
            .with_disconnect_timeout(Duration::from_secs(600))
            .add_player(PlayerType::Local, player)?
            .add_player(PlayerType::Remote(1 - player), 1 - player)?
            .start_p2p_session(Socket { player, wires })?;
        Ok(Self {
            player,
            session,
            game: Game::new()?,
        })
    }

    fn advance(&mut self) -> Result<()> {
        if self.session.current_state() != SessionState::Running {
            self.session.poll_remote_clients();
            return Ok(());
        }
        let step = input(self.player, self.session.current_frame());
        self.session.add_local_input(self.player, step)?;
        match self.session.advance_frame() {
            Err(GgrsError::PredictionThreshold) => {}
            requests => self.game.obey(requests?)?,
        }
        for event in self.session.events() {
            if let GgrsEvent::DesyncDetected { frame, .. } = event {
                return Err(format!("the peers differ at frame {frame}").into());
            }
        }
        Ok(())
    }
}

fn play_over_a_slow_wire() -> Result<()> {
    let wires = [(); 2].map(|()| Wire::new(VecDeque::from(vec![Vec::new(); DELAY]).into()));
    let mut peers = [Peer::new(0, wires.clone())?, Peer::new(1, wires)?];
    while peers
        .iter()
        .any(|peer| peer.session.confirmed_frame() <= FRAMES + 10)
    {
        peers.iter_mut().try_for_each(Peer::advance)?;
    }
    let [first, second] = peers.map(|peer| peer.game);
    assert!(first.rollbacks > 0 && second.rollbacks > 0);
    assert!(
        first
            .fingerprints
            .range(..=FRAMES)
            .eq(second.fingerprints.range(..=FRAMES))
    );
    let Scores(scores) = first.env.singleton()?;
    let rollbacks = first.rollbacks + second.rollbacks;
    println!("both peers agree on {FRAMES} frames after {rollbacks} rollbacks, at {scores:?}");
    Ok(())
}

/// The sync test rolls back at every frame, and fails if a checksum then comes out differently.
fn sync_test() -> Result<()> {
    let mut session = SessionBuilder::new()
        .with_check_distance(7)
        .start_synctest_session()?;
    let mut game = Game::new()?;
    for frame in 0..FRAMES {
        session.add_local_input(0, input(0, frame))?;
        session.add_local_input(1, input(1, frame))?;
        game.obey(session.advance_frame()?)?;
    }
    println!("the sync test passes after {} rollbacks", game.rollbacks);
    Ok(())
}

fn main() -> Result<()> {
    sync_test()?;
    play_over_a_slow_wire()
}

#[test]
fn runs() -> Result<()> {
    main()
}
