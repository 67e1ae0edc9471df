//! The `dap` command: the debugger behind the Debug Adapter Protocol, for editors.
//!
//! One thread reads requests, so that `pause` can interrupt the other, which answers them and runs
//! the program. A request that moves is answered at once, and the motion is made when no other
//! request is waiting.

mod breakpoints;
mod variables;
mod wire;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Sender, TryRecvError, channel};

use everlisp::Direction::{self, Backward, Forward};
use everlisp::{Error, Interrupt, Location, Result};
use serde_json::{Value as Json, json};

use crate::commands::misuse;
use crate::debugger::{Debugger, Motion, Stop, function_name};
use crate::options::Common;
use crate::{Verdict, files};
use variables::Node;

/// A program has one thread. Its coroutines run on that.
const THREAD: u64 = 1;
/// The most frames that a client gets if it does not ask for a page.
const MOST_FRAMES: usize = 1_000;

struct Adapter {
    debugger: Debugger,
    /// The motion that has been asked for and has not ended.
    motion: Option<(Motion, Direction)>,
    /// The arguments of `launch`, once that has succeeded.
    launch: Option<Json>,
    is_configured: bool,
    has_started: bool,
    /// The number that the client gives to the first line, and to the first column.
    first_line: usize,
    first_column: usize,
    /// What each `variablesReference` stands for, from 1 on. They last until the next motion.
    nodes: Vec<Node>,
    /// The forms that the client may set data breakpoints on.
    offered_watches: Vec<(String, everlisp::Watch)>,
    last_breakpoint: usize,
    /// The error that the program stands before.
    exception: Option<(Error, &'static str)>,
    /// Events that must follow the response to the present request.
    events: Vec<(&'static str, Json)>,
}

pub fn serve(options: &Common) -> Result<Verdict> {
    let interrupt = Interrupt::new();
    let mut environment = options.environment();
    environment.set_interrupt(interrupt.clone());
    environment.set_output(|text| wire::output("stdout", text));
    let mut adapter = Adapter {
        debugger: Debugger::new(&environment, &interrupt)?,
        motion: None,
        launch: None,
        is_configured: false,
        has_started: false,
        first_line: 1,
        first_column: 1,
        nodes: Vec::new(),
        offered_watches: Vec::new(),
        last_breakpoint: 0,
        exception: None,
        events: Vec::new(),
    };
    let (sender, requests) = channel();
    let can_resume = Arc::new(AtomicBool::new(false));
    std::thread::spawn({
        let interrupt = interrupt.clone();
        let can_resume = can_resume.clone();
        move || listen(sender, &interrupt, &can_resume)
    });
    loop {
        interrupt.reset();
        can_resume.store(
            matches!(adapter.motion, Some((Motion::Continue, _))),
            Relaxed,
        );
        let next = match adapter.motion {
            Some(_) => requests.try_recv(),
            None => requests.recv().map_err(|_| TryRecvError::Disconnected),
        };
        match next {
            Ok(request) => {
                let request = request.map_err(Error::host)?;
                can_resume.store(false, Relaxed);
                interrupt.reset();
                let outcome = adapter.answer(
                    request["command"].as_str().unwrap_or_default(),
                    &request["arguments"],
                );
                wire::respond(&request, outcome).map_err(Error::host)?;
                if request["command"] == "disconnect" {
                    return Ok(Verdict::Success);
                }
            }
            Err(TryRecvError::Empty) => adapter.make_motion()?,
            Err(TryRecvError::Disconnected) => return Ok(Verdict::Success),
        }
        for (name, body) in adapter.events.drain(..) {
            wire::event(name, body).map_err(Error::host)?;
        }
    }
}

/// Passes requests on, and interrupts the program for those that cannot wait. While it merely
/// continues, which it can go on with afterwards, none has to.
fn listen(requests: Sender<io::Result<Json>>, interrupt: &Interrupt, can_resume: &AtomicBool) {
    let mut input = io::stdin().lock();
    while let Some(message) = wire::read(&mut input).transpose() {
        let request = message.map(|json| json.unwrap_or(Json::Null));
        let is_last = request.is_err();
        let command = request
            .as_ref()
            .ok()
            .and_then(|request| request["command"].as_str());
        let is_urgent = matches!(command, Some("pause" | "disconnect" | "terminate"));
        if requests.send(request).is_err() || is_last {
            break;
        }
        if is_urgent || can_resume.load(Relaxed) {
            interrupt.trigger();
        }
    }
    drop(requests);
    interrupt.trigger();
}

fn count(json: &Json) -> Option<usize> {
    json.as_u64().and_then(|count| count.try_into().ok())
}

/// The number of the frame that a request names. Identities count from 1.
fn frame_of(arguments: &Json) -> usize {
    count(&arguments["frameId"]).map_or(0, |id| id.saturating_sub(1))
}

impl Adapter {
    fn answer(&mut self, command: &str, arguments: &Json) -> Result<Json> {
        match command {
            "initialize" => Ok(self.initialize(arguments)),
            "launch" => self.launch(arguments),
            "configurationDone" => {
                self.is_configured = true;
                self.start_if_ready()
            }
            "setBreakpoints" => self.set_line_breakpoints(arguments),
            "setFunctionBreakpoints" => Ok(self.set_function_breakpoints(arguments)),
            "setExceptionBreakpoints" => {
                let mut filters = arguments["filters"].as_array().into_iter().flatten();
                self.debugger.stops_at_caught_errors = filters.any(|filter| filter == "caught");
                Ok(json!({}))
            }
            "dataBreakpointInfo" => Ok(self.offer_data_breakpoint(arguments)),
            "setDataBreakpoints" => Ok(self.set_data_breakpoints(arguments)),
            "threads" => Ok(json!({ "threads": [{ "id": THREAD, "name": "main" }] })),
            "stackTrace" => Ok(self.stack_trace(arguments)),
            "scopes" => self.scopes(frame_of(arguments)),
            "variables" => self.variables(arguments),
            "evaluate" => self.evaluate(arguments),
            "setVariable" => self.set_variable(arguments),
            "exceptionInfo" => {
                let (error, mode) = self
                    .exception
                    .as_ref()
                    .ok_or_else(|| misuse("there is no error here"))?;
                Ok(json!({
                    "exceptionId": error.kind().name(),
                    "description": error.message(),
                    "breakMode": mode,
                    "details": { "message": error.to_string() },
                }))
            }
            "continue" => self.begin(Motion::Continue, Forward),
            "next" => self.begin(Motion::Next(0), Forward),
            "stepIn" => self.begin(Motion::Step, Forward),
            "stepOut" => self.begin(Motion::Finish(0), Forward),
            "stepBack" => self.begin(Motion::Next(0), Backward),
            "reverseContinue" => self.begin(Motion::Continue, Backward),
            "pause" => {
                if self.motion.take().is_some() {
                    self.stopped("pause", None, None);
                }
                Ok(json!({}))
            }
            "terminate" | "disconnect" => {
                self.motion = None;
                self.events.push(("terminated", json!({})));
                Ok(json!({}))
            }
            "" => Err(misuse("this message is not a request")),
            _ => Err(misuse(format!(
                "everlisp does not support the request {command}"
            ))),
        }
    }

    fn initialize(&mut self, arguments: &Json) -> Json {
        self.first_line = usize::from(arguments["linesStartAt1"] != false);
        self.first_column = usize::from(arguments["columnsStartAt1"] != false);
        self.events.push(("initialized", json!({})));
        json!({
            "supportsConfigurationDoneRequest": true,
            "supportsStepBack": true,
            "supportsFunctionBreakpoints": true,
            "supportsConditionalBreakpoints": true,
            "supportsDataBreakpoints": true,
            "supportsEvaluateForHovers": true,
            "supportsSetVariable": true,
            "supportsExceptionInfoRequest": true,
            "supportsDelayedStackTraceLoading": true,
            "supportsTerminateRequest": true,
            "exceptionBreakpointFilters": [{ "filter": "caught", "label": "Caught errors" }],
        })
    }

    fn launch(&mut self, arguments: &Json) -> Result<Json> {
        let program = arguments["program"]
            .as_str()
            .filter(|program| *program != "-");
        let program = program.ok_or_else(|| misuse("launch needs the path of a program"))?;
        if let Some(directory) = arguments["cwd"].as_str() {
            std::env::set_current_dir(directory)
                .map_err(|cause| Error::host(format!("cannot go to {directory}: {cause}")))?;
        }
        self.debugger.load(files::read(Path::new(program))?)?;
        self.launch = Some(arguments.clone());
        self.has_started = false;
        self.check_breakpoints_again();
        self.start_if_ready()
    }

    fn start_if_ready(&mut self) -> Result<Json> {
        if let Some(launch) = self
            .launch
            .as_ref()
            .filter(|_| self.is_configured && !self.has_started)
        {
            self.has_started = true;
            if launch["noDebug"] == true {
                self.debugger.breakpoints.clear();
            }
            if launch["stopOnEntry"] == true {
                self.debugger.travel(&Motion::Step, Forward, |_| ())?;
                self.stopped("entry", None, None);
            } else {
                self.motion = Some((Motion::Continue, Forward));
            }
        }
        Ok(json!({}))
    }

    fn begin(&mut self, motion: Motion, direction: Direction) -> Result<Json> {
        if !self.has_started {
            return Err(misuse("no program has been launched"));
        }
        match self
            .debugger
            .recording()
            .outcome()
            .filter(|_| direction == Forward)
        {
            Some(outcome) => self.exit(outcome.is_ok()),
            None => self.motion = Some((motion, direction)),
        }
        Ok(json!({ "allThreadsContinued": true }))
    }

    fn make_motion(&mut self) -> Result<()> {
        let Some((motion, direction)) = self.motion.take() else {
            return Ok(());
        };
        let stop = self.debugger.travel(&motion, direction, |_| ())?;
        let mut reason = self.debugger.reason(&stop, direction);
        self.exception = None;
        let (kind, id) = match (&stop, self.debugger.recording().outcome().cloned()) {
            // The request that has interrupted it decides what happens next.
            (Stop::Interrupted, None) => {
                self.motion = Some((motion, direction));
                return Ok(());
            }
            (Stop::Breakpoint(id) | Stop::BadCondition(id, _), _) => {
                (self.kind_of_breakpoint(*id), Some(*id))
            }
            (Stop::Change(..), _) => ("data breakpoint", None),
            (Stop::Caught(error), _) => {
                self.exception = Some((error.clone(), "always"));
                ("exception", None)
            }
            (_, Some(Err(error))) => {
                self.events.push((
                    "output",
                    json!({ "category": "stderr", "output": format!("{error}\n") }),
                ));
                if self
                    .launch
                    .as_ref()
                    .is_some_and(|launch| launch["noDebug"] == true)
                {
                    self.exit(false);
                    return Ok(());
                }
                self.exception = Some((error, "unhandled"));
                ("exception", None)
            }
            (_, Some(Ok(value))) => {
                let ending = format!("the program has ended with {}", self.debugger.show(&value));
                reason =
                    Some(reason.map_or(ending.clone(), |reason| format!("{reason}\n{ending}")));
                ("step", None)
            }
            (Stop::Start, None) => ("entry", None),
            _ => ("step", None),
        };
        if let Some(reason) = &reason {
            self.events.push((
                "output",
                json!({ "category": "console", "output": format!("{reason}\n") }),
            ));
        }
        let stays = self
            .launch
            .as_ref()
            .is_some_and(|launch| launch["stopOnExit"] == true);
        match (self.debugger.recording().outcome(), motion) {
            (Some(Ok(_)), Motion::Continue) if !stays && kind == "step" => self.exit(true),
            _ => self.stopped(kind, id, reason),
        }
        Ok(())
    }

    fn stopped(&mut self, reason: &str, breakpoint: Option<usize>, text: Option<String>) {
        self.nodes.clear();
        let mut body = json!({ "reason": reason, "threadId": THREAD, "allThreadsStopped": true });
        if let Some(id) = breakpoint {
            body["hitBreakpointIds"] = json!([id]);
        }
        if let Some(text) = self
            .exception
            .as_ref()
            .map(|(error, _)| error.message().to_owned())
            .or(text)
        {
            body["text"] = text.into();
        }
        self.events.push(("stopped", body));
    }

    fn exit(&mut self, is_success: bool) {
        self.events
            .push(("exited", json!({ "exitCode": u8::from(!is_success) })));
        self.events.push(("terminated", json!({})));
    }

    fn stack_trace(&self, arguments: &Json) -> Json {
        let start = count(&arguments["startFrame"]).unwrap_or(0);
        let levels = count(&arguments["levels"])
            .filter(|levels| *levels > 0)
            .unwrap_or(MOST_FRAMES);
        let frames = self
            .debugger
            .frames()
            .enumerate()
            .skip(start)
            .take(levels)
            .map(|(number, moment)| {
                let name = moment.function().map_or("top level".into(), function_name);
                let mut frame = json!({ "id": number + 1, "name": name, "line": 0, "column": 0 });
                if let Some(location) = moment.location() {
                    self.locate(&mut frame, location);
                }
                frame
            });
        json!({
            "stackFrames": Vec::from_iter(frames),
            "totalFrames": self.debugger.frames().count(),
        })
    }

    /// Adds the file and both ends of an expression to a frame. Columns count UTF-16 units.
    fn locate(&self, frame: &mut Json, location: &Location) {
        let source = location.source();
        let range = location.range();
        let column = |offset: usize| {
            let line = source.text()[..offset]
                .rsplit('\n')
                .next()
                .unwrap_or_default();
            self.first_column + line.encode_utf16().count()
        };
        let line = self.first_line + location.line() - 1;
        frame["line"] = line.into();
        frame["column"] = column(range.start).into();
        frame["endLine"] = (line + source.text()[range.clone()].matches('\n').count()).into();
        frame["endColumn"] = column(range.end).into();
        if let Ok(path) = std::path::absolute(source.name())
            && path.exists()
        {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            frame["source"] = json!({ "name": name, "path": path.to_string_lossy() });
        }
    }
}
