local function value(form, env)
  local kind = type(form)
  if kind == "number" then return form end
  if kind == "string" then return env[form] end
  if form[1] == "add" then return value(form[2], env) + value(form[3], env) end
  if form[1] == "mul" then return value(form[2], env) * value(form[3], env) end
  return value(form[2], env) - value(form[3], env)
end
local formula = { "add", { "mul", "x", { "sub", "y", 3 } }, { "mul", { "add", "x", 1 }, { "sub", { "mul", "y", "y" }, "x" } } }
local sum = 0
for n = 400000, 1, -1 do sum = sum + value(formula, { x = n % 100, y = 7 }) end
print(sum)
