#pragma once

#include "physmark/guard.hpp"
#include "physmark/learner.hpp"
#include "physmark/limits.hpp"
#include "physmark/status.hpp"
