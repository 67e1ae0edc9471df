//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgAction, Args, Parser, Subcommand};
use everlisp::{Dialect, Environment, Limits};

use crate::{console, files};

/// A Lisp whose every state can be rewound. Without a command, it starts the REPL.
#[derive(Parser)]
#[command(name = "everlisp", version, args_conflicts_with_subcommands = true)]
pub struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    repl: Repl,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run files in one environment, and print the last value
    Run {
        /// The files; - is standard input
        #[arg(required = true)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        common: Common,
    },
    /// Evaluate a string, and print the last value
    Eval {
        /// One or more forms
        #[arg(allow_negative_numbers = true)]
        source: String,
        #[command(flatten)]
        common: Common,
    },
    /// Read, evaluate and print, with undo
    Repl(Repl),
    /// Show each form as read, parsed, reworked and lowered
    Explain {
        /// One or more forms
        #[arg(allow_negative_numbers = true)]
        source: String,
        #[command(flatten)]
        common: Common,
    },
    /// Step through a program, forwards and backwards
    Debug(Debugging),
    /// Be the debugger of an editor, through the Debug Adapter Protocol
    Dap(Common),
    /// Read the file of a timeline without writing or locking it, and draw its tree
    History(History),
    /// Run the tests and properties in files
    Test(Testing),
    /// Search for failures of a file's properties, guided by what the code does
    Fuzz(Fuzzing),
    /// List uses of a function or macro before its definition
    Forward {
        /// The files [default: one path on each line of standard input]
        files: Vec<PathBuf>,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(Args)]
pub struct Debugging {
    /// The program; commands come from standard input
    pub file: PathBuf,
    /// Open a case of this test at its end, in place of the program
    #[arg(long, value_name = "NAME")]
    pub only: Option<String>,
    /// Take the case from the failures that are saved in this folder
    #[arg(long, value_name = "FOLDER", requires = "only")]
    pub corpus: Option<PathBuf>,
    /// Take the case from these choices, as a failure's report gives them
    #[arg(
        long,
        value_name = "N,...",
        requires = "only",
        conflicts_with = "corpus"
    )]
    #[arg(value_delimiter = ',', allow_hyphen_values = true)]
    pub case: Option<Vec<i128>>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct History {
    /// The file
    pub file: PathBuf,
    /// Show what differs between two versions, by number or tag
    #[arg(long, num_args = 2, value_names = ["A", "B"], group = "task", action = ArgAction::Set)]
    pub diff: Vec<String>,
    /// Print the inputs that lead to a version, as a program
    #[arg(long, value_name = "V", group = "task")]
    pub export: Option<String>,
    /// Write the timeline to a new file, without what it no longer needs
    #[arg(long, value_name = "OUT", group = "task")]
    pub compact: Option<PathBuf>,
    /// Keep only so many versions in that; the oldest go first, and the current one stays
    #[arg(long, value_name = "N", requires = "compact", conflicts_with_all = ["diff", "export"])]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub keep: Option<u32>,
}

#[derive(Args)]
pub struct Testing {
    /// The files, each in an environment of its own, or folders of .sxn files
    #[arg(required = true)]
    pub files: Vec<PathBuf>,
    /// The number of cases for each property
    #[arg(long, value_name = "N", default_value_t = 100)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub cases: u32,
    /// Write the lines and branches that ran to this file, in lcov's format
    #[arg(long, value_name = "FILE")]
    pub coverage: Option<PathBuf>,
    #[command(flatten)]
    pub search: Search,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Fuzzing {
    /// The file that declares the properties
    pub file: PathBuf,
    /// The time, which the properties share [default: 60, or no limit with --cases]
    #[arg(long, value_name = "N", value_parser = seconds)]
    pub seconds: Option<Duration>,
    /// The most cases for each property
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub cases: Option<u64>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub jobs: Option<u16>,
    #[command(flatten)]
    pub search: Search,
    #[command(flatten)]
    pub common: Common,
}

/// What `test` and `fuzz` have in common.
#[derive(Args)]
pub struct Search {
    /// The seed for generated inputs [default: from the clock]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Run only the test of this name
    #[arg(long, value_name = "NAME")]
    pub only: Option<String>,
    /// Save failures in this folder, and try them first; fuzz keeps its corpus there too
    #[arg(long, value_name = "FOLDER")]
    pub corpus: Option<PathBuf>,
}

#[derive(Args)]
pub struct Repl {
    /// Answer each line of JSON with a line of JSON
    #[arg(long)]
    pub json: bool,
    /// Keep the history of states in this file
    #[arg(long, value_name = "FILE")]
    pub timeline: Option<PathBuf>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// The language
    #[arg(long, value_parser = dialect_parser())]
    pub dialect: Option<Dialect>,
    /// The most steps in one evaluation [default: no limit]
    #[arg(long, value_name = "N")]
    max_steps: Option<u64>,
    /// The most calls in progress [default: 2000000]
    #[arg(long, value_name = "N")]
    max_depth: Option<usize>,
    /// The deepest nesting of brackets, forms and macros [default: 1000]
    #[arg(long, value_name = "N")]
    max_nesting: Option<usize>,
    /// The most live memory in one evaluation, such as 64MiB
    #[arg(long, value_name = "SIZE", default_value = "2GiB", value_parser = size)]
    pub max_memory: usize,
    /// Do not fold constants or prune branches
    #[arg(long)]
    pub no_rework: bool,
}

impl Arguments {
    pub fn into_command(self) -> Command {
        self.command.unwrap_or(Command::Repl(self.repl))
    }
}

impl Common {
    /// The options that set other limits than the default ones, each after a space.
    pub fn limit_options(&self) -> String {
        let limits = [
            ("steps", self.max_steps),
            ("depth", self.max_depth.map(|depth| depth as u64)),
            ("nesting", self.max_nesting.map(|nesting| nesting as u64)),
            (
                "memory",
                Some(self.max_memory as u64).filter(|bytes| *bytes != 2 << 30),
            ),
        ];
        let options =
            limits.map(|(name, limit)| limit.map(|limit| format!(" --max-{name} {limit}")));
        options.into_iter().flatten().collect()
    }

    /// An environment that prints to standard output and imports from files.
    pub fn environment(&self) -> Environment {
        let mut environment = self.dialect.unwrap_or_default().environment();
        let limits = Limits::default().memory(self.max_memory);
        let limits = self.max_steps.map_or(limits, |steps| limits.steps(steps));
        let limits = self.max_depth.map_or(limits, |depth| limits.depth(depth));
        environment.set_limits(
            self.max_nesting
                .map_or(limits, |nesting| limits.nesting(nesting)),
        );
        environment.set_rework(!self.no_rework);
        environment.set_output(console::write);
        environment.set_loader(files::import);
        environment
    }
}

fn seconds(text: &str) -> Result<Duration, String> {
    let time = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or_else(|| "expected a number of seconds".into())
}

fn size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(
        text.find(|char: char| !char.is_ascii_digit() && char != '.')
            .unwrap_or(text.len()),
    );
    let factor: u64 = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        _ => {
            return Err(
                "expected a number of bytes, or one with KiB, MiB, GiB, KB, MB or GB".into(),
            );
        }
    };
    number
        .parse::<f64>()
        .map(|number| (number * factor as f64) as usize)
        .map_err(|_| "expected a size such as 64MiB".into())
}

fn dialect_parser() -> impl TypedValueParser<Value = Dialect> {
    PossibleValuesParser::new(Dialect::ALL.iter().map(|dialect| dialect.name()))
        .try_map(|name| name.parse::<Dialect>())
}
