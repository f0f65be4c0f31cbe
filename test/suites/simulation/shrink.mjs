// Cuts a failing plan down to one that fails the same check, and from which no single part can be taken.

function* smallerPlans(plan, length) {
  const { steps } = plan;
  for (let end = steps.length; end > 0; end -= length) {
    yield { ...plan, steps: [...steps.slice(0, Math.max(0, end - length)), ...steps.slice(end)] };
  }
  if (length > 1) return;
  for (const [i, step] of steps.entries()) {
    for (const part of ["mishap", "during"])
      if (step[part]) yield { ...plan, steps: steps.with(i, { ...step, [part]: undefined }) };
  }
}

export async function shrink(simulate, plan, { check }) {
  let smallest = plan;
  for (let length = plan.steps.length >> 1 || 1; length > 0;) {
    const before = smallest;
    for (const candidate of smallerPlans(before, length)) {
      if ((await simulate(candidate))?.check !== check) continue;
      smallest = candidate;
      break;
    }
    if (smallest === before) length >>= 1;
  }
  return smallest;
}
