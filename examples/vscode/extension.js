// Tells VS Code to start `everlisp dap`, which it finds on the PATH.
const vscode = require("vscode");

exports.activate = (context) => {
  const factory = {
    createDebugAdapterDescriptor: () => new vscode.DebugAdapterExecutable("everlisp", ["dap"]),
  };
  context.subscriptions.push(vscode.debug.registerDebugAdapterDescriptorFactory("everlisp", factory));
};
